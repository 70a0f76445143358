import type { Engine } from '../consensus/engine.js';
import type { Ordering } from '../endpoint.js';
import type { StackedLayer } from '../layers/layer.js';
import { formatStack } from '../layers/stack-string.js';
import type { OrderFactory } from '../order/order.js';

/** The parts of group communication that a group's policy selects. */
export interface Stack {
  /** The toolkit's name. Two members have the same name only if they order casts in the same way. */
  readonly name: string;
  readonly ordering: Ordering;
  /** The layers between MBRSHIP and COM, top first. They belong to one servant. */
  readonly layers: readonly StackedLayer[];
  readonly engine: Engine;
  /** Used only to bootstrap a group. A joiner takes the value from the view. */
  readonly majorityOf?: number | undefined;
  readonly order: OrderFactory;
}

/** What a joiner must have in common with the members. */
export function signatureOf(stack: Stack): string {
  const plain = stack.ordering === 'total' && stack.layers.length === 0;
  return `the ${stack.name} toolkit on ${stack.engine.name}${plain ? '' : ` with the stack ${formatStack(stack)}`}`;
}
