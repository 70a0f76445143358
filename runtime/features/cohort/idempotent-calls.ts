import type { Invocation } from '../../../orb/client/call.js';
import type { CallCompletion } from '../../../orb/client/results.js';
import type { Clock } from '../../../orb/environment/environment.js';
import { TRANSIENT } from '../../../orb/exceptions.js';
import { fingerprint } from '../../../orb/marshal/fingerprint.js';
import type { ReferenceParser } from '../../../orb/object/operation.js';
import type { ShareCall } from '../../replica/call-frame.js';
import { DERIVED, digestOf } from '../../replica/idempotency-table.js';
import { asMaybeCompleted } from '../../replica/nested-calls.js';

/**
 * Makes nested calls under coordinator-cohort.
 *
 * Guarantee: when a coordinator and its successor make the same nested call for one outer call, the called group runs
 * it once and gives both the same result.
 *
 * The two servants may act differently, so a nested call is identified by its content and not by its sequence number.
 * Its idempotency key is a hash of the outer call's id, the operation, the arguments, and the number of identical
 * nested calls that the outer call has made.
 */
export class IdempotentCalls {
  readonly #clock: Clock;
  readonly #pending = new Set<CallCompletion>();
  #closed: string | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Returns the `ShareCall` for one outer call. That call is `inherited` if an earlier coordinator may have run it. */
  shareCallFor(inherited: boolean): ShareCall {
    let made: Map<string, number> | undefined;
    return (frame, target, invocation, outcome) => {
      const what = digestOf(
        `${target.groupId} ${invocation.operation.name}`,
        canonicalArguments(invocation, target.parse),
      );
      const repeats = (made ??= new Map<string, number>()).get(what) ?? 0;
      made.set(what, repeats + 1);
      const key =
        DERIVED +
        digestOf(`${frame.invocationContext.group.groupId} ${what} ${repeats}`, Buffer.from(frame.context.id));

      const end = (tell: () => void): void => {
        if (!this.#pending.delete(watched)) return;
        tell();
        this.#clock.defer(() => frame.onNestedCallEnded());
      };
      const watched: CallCompletion = {
        replied: (replies) => end(() => outcome.replied(replies)),
        failed: (error) => end(() => outcome.failed(inherited ? asMaybeCompleted(error) : error)),
      };
      this.#pending.add(watched);
      if (this.#closed === undefined) target.client.submit({ ...invocation, key: invocation.key ?? key }, watched);
      else watched.failed(new TRANSIENT(this.#closed, 'maybe'));
    };
  }

  close(reason: string): void {
    this.#closed = reason;
    for (const call of [...this.#pending]) call.failed(new TRANSIENT(reason, 'maybe'));
  }
}

/** Equal arguments can differ in their bytes: a reference carries the addresses that its process last knew. */
function canonicalArguments({ operation, body }: Invocation, parse: ReferenceParser): Uint8Array {
  try {
    return fingerprint(operation.decodeArguments(body, parse));
  } catch {
    // The called group cannot decode the arguments either, and will report that.
    return body;
  }
}
