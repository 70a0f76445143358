import { messageOf } from '../../../orb/exceptions.js';
import type { LayerDump } from '../../../orb/object/layer-dump.js';
import type { Endpoint } from '../endpoint.js';
import type { LayerFields, StackedLayer } from '../layers/layer.js';
import type { MemberLiveness } from './member-liveness.js';
import type { Stack } from './stack.js';
import type { ViewStack } from './view-stack.js';

/** The state of each layer of one member, top first. */
export function dumpEndpoint(
  { self, positions, congested, blocked }: Endpoint,
  stack: Stack,
  viewId: number,
  liveness: MemberLiveness,
  viewStack: ViewStack | undefined,
): LayerDump[] {
  const others = liveness.others.map(({ id }) => id);
  const membership = {
    engine: stack.engine.name,
    view: viewId,
    members: others.length + (viewStack ? 1 : 0),
    suspected: liveness.suspected.length,
    joiners: viewStack?.joinSponsor.joiners.length ?? 0,
    blocked: blocked ?? false,
    ...(viewStack?.view.quorum && { voters: viewStack.view.quorum.voters.length }),
  };
  const network = {
    address: self.address,
    connected: others.filter((id) => liveness.connected(id)).length,
    mostUnsentBytes: Math.max(0, ...others.map((id) => liveness.unsent(id))),
    ...liveness.links,
  };
  return [
    { layer: stack.ordering.toUpperCase(), fields: { toolkit: stack.name, ...positions, congested } },
    { layer: 'MBRSHIP', fields: membership },
    ...stack.layers.map((each) => ({ layer: each.name, fields: fieldsOf(each) })),
    { layer: 'COM', fields: network },
  ];
}

/** Never throws, because a dump is most needed when a layer is faulty. */
function fieldsOf({ values, layer }: StackedLayer): LayerFields {
  const plain = (value: unknown): LayerFields[string] =>
    typeof value === 'number' || typeof value === 'boolean' ? value : messageOf(value);
  try {
    const own = Object.entries(layer.dump?.() ?? {}).map(([key, value]) => [key, plain(value)] as const);
    return { ...values, ...Object.fromEntries(own) };
  } catch (error) {
    return { ...values, error: `dump failed: ${messageOf(error)}` };
  }
}
