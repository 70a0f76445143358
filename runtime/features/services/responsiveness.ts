import type { Clock, Timer } from '../../../orb/environment/environment.js';
import { messageOf } from '../../../orb/exceptions.js';
import type { Servant } from '../../../orb/object/servant.js';
import type { Executor } from '../../replica/executor.js';
import { MAX_REASON_LENGTH } from './public-types.js';

export interface ResponsivenessDeps {
  readonly clock: Clock;
  readonly intervalMs: number;
  readonly servant: Servant<unknown>;
  readonly executor: Executor;
  readonly exemptUntil: () => number;
  /** No checks run while the member is cut off, since their reports could not be delivered. */
  readonly cutOff: () => boolean;
  /** Called when the member begins to fail its checks, and with undefined when it passes again. */
  readonly report: (problem: string | undefined) => void;
}

/**
 * Checks that this member's servant is responsive. A check is queued among the calls, so it detects a servant that is
 * stuck in a call. The failure detector handles a process that is stuck as a whole.
 */
export class Responsiveness {
  readonly #deps: ResponsivenessDeps;
  #timer: Timer | undefined;
  #pending: 'queued' | 'asked' | undefined;
  #failing = false;
  #wasHeldUp = false;

  constructor(deps: ResponsivenessDeps) {
    this.#deps = deps;
  }

  start(): void {
    this.#timer ??= this.#deps.clock.after(this.#deps.intervalMs, () => this.#tick());
  }

  stop(): void {
    this.#timer?.cancel();
  }

  #tick(): void {
    const { clock, executor, intervalMs, exemptUntil, cutOff } = this.#deps;
    this.#timer = undefined;
    this.start();
    if (cutOff()) return;
    if (this.#pending === 'asked') return this.#found(`$responsive has not answered in ${intervalMs} ms`);
    // A standby's wait ends at no known time, so it counts as having lasted until this tick.
    const exempt = this.#wasHeldUp || clock.now() - exemptUntil() < intervalMs;
    this.#wasHeldUp = exemptUntil() === Infinity;
    if (this.#pending) return exempt ? undefined : this.#found(`its servant has been busy for ${intervalMs} ms`);
    this.#pending = 'queued';
    executor.push({ bytes: 0, run: () => void this.#check() });
  }

  async #check(): Promise<void> {
    const { servant } = this.#deps;
    this.#pending = 'asked';
    let verdict: unknown;
    try {
      verdict = servant.$responsive ? await servant.$responsive() : true;
    } catch (error) {
      verdict = `$responsive threw: ${messageOf(error)}`;
    }
    this.#pending = undefined;
    if (verdict === true) this.#found(undefined);
    else
      this.#found(
        typeof verdict === 'string' ? verdict.slice(0, MAX_REASON_LENGTH) : '$responsive did not return true',
      );
  }

  #found(problem: string | undefined): void {
    if (this.#failing === (problem !== undefined)) return;
    this.#failing = !this.#failing;
    this.#deps.report(problem);
  }
}
