import { labelsFromWire, labelsToWire, wireLabels } from '../../../orb/labels.js';
import { address, count, flag, list, message, small, text, type Decoded } from '../../../orb/link/message.js';
import { lineageOf, type GroupMember, type GroupView, type Past } from '../adaptor.js';
import type { End } from '../order/order.js';
import { registration, withMember } from './register.js';

/** How one view ends and what the next one is. */
export interface Decision extends End {
  readonly view: GroupView;
  /** For the logs. */
  readonly reason: string;
  /** The addresses of the members that are left out against their will. */
  readonly lost?: readonly string[];
}

/** The first view of a lineage, which needs nobody's consent. */
export function founding(founder: Omit<GroupMember, 'since'>, viewId: number, past: Past | undefined): Decision {
  const cut = past?.position ?? 0;
  const view = withMember({ id: viewId, lineage: lineageOf(founder.id, past), members: [] }, founder);
  const founded = past && !founder.durable ? 'a side of its own' : 'the group';
  const deed = cut > 0 && founder.durable ? 'resumed the group from its data folder' : `founded ${founded}`;
  return { view, cut, reason: `${founder.address} ${deed}` };
}

/** Members mostly have the same attributes, so each distinct one is written once. */
export const wireDecision = message({
  viewId: [1, count],
  lineage: [2, text],
  members: [
    3,
    list(
      message({
        id: [1, text],
        address: [2, address],
        since: [3, count],
        attributes: [4, small],
        durable: [5, flag],
        labels: [6, wireLabels],
      }),
    ),
  ],
  attributes: [4, list(text)],
  cut: [5, count],
  reason: [6, text],
  lost: [7, list(address)],
  lanes: [8, list(count)],
  registered: [9, list(registration)],
});

export function toWire({ view, cut, reason, lost = [], lanes = [] }: Decision): Decoded<typeof wireDecision> {
  const attributes = [...new Set(view.members.map((member) => member.attributes))];
  const members = view.members.map((member) => ({
    ...member,
    attributes: attributes.indexOf(member.attributes),
    labels: labelsToWire(member.labels),
  }));
  const { id: viewId, lineage, registered = [] } = view;
  return { viewId, lineage, members, attributes, cut, reason, lost, lanes, registered };
}

export function fromWire(wire: Decoded<typeof wireDecision>): Decision {
  const { viewId, lineage, members, attributes, cut, reason, lost, lanes, registered } = wire;
  const full = members.map(({ id, address, since, attributes: index, durable, labels }) => ({
    id,
    address,
    since,
    attributes: attributes[index] ?? '',
    durable,
    labels: labelsFromWire(labels),
  }));
  return { view: { id: viewId, lineage, members: full, registered }, cut, reason, lost, lanes };
}
