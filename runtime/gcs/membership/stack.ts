import type { Engine } from '../consensus/engine.js';
import type { Ordering } from '../endpoint.js';
import type { StackedLayer } from '../layers/layer.js';
import { formatStack } from '../layers/stack-string.js';
import type { OrderFactory } from '../order/order.js';

/** The parts that differ between toolkits. */
export interface Stack {
  /** The same for two members only if they order casts in the same way. */
  readonly name: string;
  readonly ordering: Ordering;
  /** Those between MBRSHIP and COM, top first. They belong to one servant. */
  readonly layers: readonly StackedLayer[];
  readonly engine: Engine;
  /** For a member that founds a group. Every other has it from the view. */
  readonly majorityOf?: number | undefined;
  readonly order: OrderFactory;
}

/** What a joiner must have in common with the members. */
export function signatureOf(stack: Stack): string {
  const plain = stack.ordering === 'total' && stack.layers.length === 0;
  return `the ${stack.name} toolkit on ${stack.engine.name}${plain ? '' : ` with the stack ${formatStack(stack)}`}`;
}
