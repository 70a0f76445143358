import { messageOf } from '../../../orb/exceptions.js';
import type { LayerDump } from '../../../orb/layer-dump.js';
import type { Stack } from '../stack.js';
import type { LayerFields, StackedLayer } from './layer.js';

/** From the top down. `fixed` is what the layers that every stack has say of themselves. */
export function dumpStack(
  stack: Stack,
  fixed: Record<'ordering' | 'membership' | 'network', LayerFields>,
): LayerDump[] {
  return [
    { layer: stack.ordering.toUpperCase(), fields: { toolkit: stack.name, ...fixed.ordering } },
    { layer: 'MBRSHIP', fields: { engine: stack.engine.name, ...fixed.membership } },
    ...stack.layers.map((each) => ({ layer: each.name, fields: fieldsOf(each) })),
    { layer: 'COM', fields: fixed.network },
  ];
}

/** A dump is wanted most when a layer is at fault. */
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
