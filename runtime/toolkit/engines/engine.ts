import type { Decision } from '../membership/decision.js';
import type { Port } from '../port.js';

export interface DeciderEvents {
  /** The one decision for this view. It may be another member's. */
  decided(decision: Decision): void;
  /** Another member is further along with its own proposal. */
  outbid(rival: string): void;
}

/** Decides "the view after this one is that, and nothing else". */
export interface Decider {
  /** Whether these members may end the view by themselves. Those in `countedOut` are dead, and never voted against us. */
  permits(participants: readonly string[], countedOut: readonly string[]): boolean;
  /** All the participants have flushed. A later proposal replaces an earlier one. */
  propose(decision: Decision, participants: readonly string[]): void;
  receive(sender: string, frame: Uint8Array): void;
  stop(): void;
}

export interface Engine {
  decider(port: Port, events: DeciderEvents): Decider;
}
