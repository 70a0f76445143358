import type { Ordering } from './adaptor.js';
import type { Engine } from './engines/engine.js';
import type { SequencerFactory } from './order/sequencer.js';

/** The parts that differ between toolkits. */
export interface Stack {
  /** The same for two members only if they order casts in the same way. */
  readonly name: string;
  readonly ordering: Ordering;
  readonly engine: Engine;
  readonly sequencer: SequencerFactory;
}

/** What a joiner must have in common with the members. */
export function signatureOf({ name, ordering, engine }: Stack): string {
  return `the ${name} toolkit on ${engine.name}${ordering === 'total' ? '' : `, in ${ordering} order`}`;
}
