import type { Invocation, Outcome } from '../../../orb/calls/call.js';
import type { Clock } from '../../../orb/environment.js';
import { TRANSIENT } from '../../../orb/exceptions.js';
import type { ReferenceParser } from '../../../orb/operation.js';
import { fingerprint } from '../../../orb/types/fingerprint.js';
import type { Occasion } from '../call-frame.js';
import { DERIVED, digestOf } from '../key-table.js';
import { doubted } from '../outbound-calls.js';

/**
 * Guarantee: when a coordinator and its successor make the same call to another group while they run one call, that
 * group runs it once and gives both the same answer.
 *
 * The two may act differently, so a call is known by what it is and not by its turn: its idempotency key is made of the
 * outer call's id, the operation, the arguments, and how many just like it the outer call has made.
 */
export class KeyedCalls {
  readonly #clock: Clock;
  readonly #unanswered = new Set<Outcome>();
  #closed: string | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** For one outer call. It is `inherited` if a predecessor may have run it. */
  sharer(inherited: boolean): Occasion['share'] {
    let made: Map<string, number> | undefined;
    return (frame, target, invocation, outcome) => {
      const what = digestOf(`${target.groupId} ${invocation.operation.name}`, meaningOf(invocation, target.parse));
      const repeats = (made ??= new Map<string, number>()).get(what) ?? 0;
      made.set(what, repeats + 1);
      const key =
        DERIVED + digestOf(`${frame.occasion.group.groupId} ${what} ${repeats}`, Buffer.from(frame.context.id));

      const end = (tell: () => void): void => {
        if (!this.#unanswered.delete(watched)) return;
        tell();
        this.#clock.defer(() => frame.onAnswered());
      };
      const watched: Outcome = {
        replied: (replies) => end(() => outcome.replied(replies)),
        failed: (error) => end(() => outcome.failed(inherited ? doubted(error) : error)),
      };
      this.#unanswered.add(watched);
      if (this.#closed === undefined) target.route.submit({ ...invocation, key: invocation.key ?? key }, watched);
      else watched.failed(new TRANSIENT(this.#closed, 'maybe'));
    };
  }

  close(reason: string): void {
    this.#closed = reason;
    for (const call of [...this.#unanswered]) call.failed(new TRANSIENT(reason, 'maybe'));
  }
}

/** Equal arguments can differ in their bytes: a reference carries the addresses that its process last knew. */
function meaningOf({ operation, body }: Invocation, parse: ReferenceParser): Uint8Array {
  try {
    return fingerprint(operation.decodeArguments(body, parse));
  } catch {
    // The called group cannot read them either, and is the one to say so.
    return body;
  }
}
