import type { Timer } from '../../orb/environment/environment.js';
import type { AppliedIndex } from './applied-index.js';
import type { ReplicaHost } from './extension.js';
import type { Unicast } from './unicast.js';

export const STALL_MS = 30_000;
const CHECKS = 3;

export interface StallDetectorDeps extends Pick<
  ReplicaHost,
  'environment' | 'group' | 'channel' | 'executor' | 'dispatcher' | 'abort'
> {
  readonly applied: AppliedIndex;
  readonly unicast: Unicast;
  /** The wait is not the servant's fault, or another timeout covers it. */
  readonly exempt: () => boolean;
  /** The name of the servant's method that an extension is waiting for. */
  readonly awaiting: () => string | undefined;
}

/**
 * Detects a servant that has been inside one call or upcall for too long, and logs that for as long as it lasts.
 *
 * A member that is stuck alone would hold the whole group back, so it drops out. A call that is slow on every member
 * is only reported.
 */
export class StallDetector {
  readonly #deps: StallDetectorDeps;
  #timer: Timer | undefined;
  #stopped = false;
  #steps = 0;
  #checksWithoutProgress = 0;

  constructor(deps: StallDetectorDeps) {
    this.#deps = deps;
  }

  /** Call after work has been queued. */
  start(): void {
    if (!this.#stopped) this.#timer ??= this.#deps.environment.clock.after(STALL_MS / CHECKS, this.#check);
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  readonly #check = (): void => {
    const { steps, busy } = this.#deps.executor;
    this.#checksWithoutProgress = busy && steps === this.#steps ? this.#checksWithoutProgress + 1 : 0;
    this.#steps = steps;
    this.#timer = undefined;
    if (busy) this.start();
    const stalled = this.#checksWithoutProgress > 0 && this.#checksWithoutProgress % CHECKS === 0;
    if (stalled && !this.#deps.exempt()) void this.#onStall();
  };

  async #onStall(): Promise<void> {
    const { environment, group, channel, executor, dispatcher, applied, unicast, awaiting } = this.#deps;
    const reason = `${dispatcher.awaiting ?? awaiting() ?? 'view_change'} has not ended in ${STALL_MS} ms`;
    environment.logger.warn({ event: 'servant.stalled', group: group.name }, reason);
    if (executor.oldestQueuedAt !== undefined && dispatcher.abandonRead(STALL_MS)) return;
    const { steps } = executor;
    const stuckAt = applied.firstPending ?? Infinity;
    const others = await unicast.stability().catch(() => []);
    // In causal or FIFO order, only a member with nothing left to run is known to have finished this call.
    const overtaken = others.some(({ ran, held }) => ran >= stuckAt && (channel.ordering === 'total' || ran >= held));
    if (overtaken && executor.steps === steps)
      this.#deps.abort('excluded', `${reason} on this member, though other members have finished it`);
  }
}
