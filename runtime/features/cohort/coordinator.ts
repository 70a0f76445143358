import { messageOf, UNKNOWN } from '../../../orb/exceptions.js';
import type { Operation } from '../../../orb/object/operation.js';
import type { View } from '../../../orb/object/view.js';
import { CallFrame, groupLabel } from '../../replica/call-frame.js';
import { failure, type CallResult } from '../../replica/call-result.js';
import type { ReplicaHost } from '../../replica/extension.js';
import { casts } from '../../replica/protocol.js';
import type { IdempotentCalls } from './idempotent-calls.js';
import { Round } from './round.js';
import { NO_EFFECT, type RoundEffect, type ServantUpdates } from './servant-updates.js';
import type { Part, UpdateLog } from './update-log.js';

export interface CoordinatorDeps {
  readonly host: ReplicaHost;
  readonly log: UpdateLog;
  readonly updates: ServantUpdates;
  readonly nestedCalls: IdempotentCalls;
}

/**
 * A round lasts as long as the last update took to send, within these bounds. So sending takes at most about half the
 * time.
 */
const MIN_ROUND_MS = 10;
const MAX_ROUND_MS = 1000;
/** How many parts of an update may be in flight. */
const WINDOW_PARTS = 16;

/** The coordinator's role: runs a round of calls, casts their update, and waits until every member holds the update. */
export class Coordinator {
  round: Round | undefined;
  readonly #deps: CoordinatorDeps;
  #view: View | undefined;
  #roundMs = MIN_ROUND_MS;

  constructor(deps: CoordinatorDeps) {
    this.#deps = deps;
  }

  get due(): boolean {
    return this.round?.due(this.#deps.host.environment.clock.now()) ?? false;
  }

  /**
   * Call before each round. In a new view it discards the changes that the servant has recorded, since every member has
   * made the changes of view_change and set_update itself.
   */
  enter(view: View): Promise<void> | undefined {
    if (view === this.#view) return undefined;
    this.#view = view;
    return this.#deps.updates.discard();
  }

  /** Every member's servant has made more changes itself, so the next `enter` must discard them too. */
  reenter(): void {
    this.#view = undefined;
  }

  /** The servant sees the view that it has reached, also in a call that was left over from an earlier one. */
  run(operation: Operation, body: Uint8Array, frame: CallFrame): CallResult | Promise<CallResult> {
    const { environment, dispatcher } = this.#deps.host;
    const { invocationContext, index } = frame;
    const round = (this.round ??= new Round(
      invocationContext.position,
      index,
      environment.clock.now() + this.#roundMs,
    ));
    round.changed ||= !operation.readonly;
    const shareCall = this.#deps.nestedCalls.shareCallFor(invocationContext.view.rank !== 0);
    const own = new CallFrame(
      { ...invocationContext, view: this.#view ?? invocationContext.view, shareCall },
      index,
      !operation.readonly,
    );
    const result = dispatcher.dispatch(operation, body, own);
    return result instanceof Promise ? result.then(round.record) : round.record(result);
  }

  async commit(round: Round): Promise<void> {
    const {
      host: { environment },
      updates,
    } = this.#deps;
    const startedAt = environment.clock.now();
    const effect = round.changed
      ? await updates.capture().catch((error: unknown) => this.#fail(round, error))
      : NO_EFFECT;
    await this.#castUpdate(round, round.parts(effect));
    this.#roundMs = Math.min(Math.max(environment.clock.now() - startedAt, MIN_ROUND_MS), MAX_ROUND_MS);
    this.round = undefined;
    for (const release of round.withheld) release();
  }

  /**
   * Handles a failure to capture the round's changes. A new coordinator that ran the calls again would fail in the same
   * way, and so on down to the last member. So the calls fail, and only this member drops out, because it cannot undo
   * them.
   */
  async #fail(round: Round, error: unknown): Promise<RoundEffect> {
    const { environment, group, groupView, channel } = this.#deps.host;
    // If no standby and no disk has the state, dropping out would lose it.
    if (groupView?.members.every(({ id, durable }) => id === channel.self.id && !durable)) {
      environment.logger.warn(
        { event: 'cohort.state-unavailable', group: group.name },
        `no standby can join: ${messageOf(error)}`,
      );
      return { form: 'lost', fragments: [] };
    }
    const reason = `${groupLabel(group)} discarded the call's changes, because the coordinator's ${messageOf(error)}`;
    await this.#castUpdate(round, round.parts(NO_EFFECT, failure(new UNKNOWN(reason, 'maybe'))));
    throw error;
  }

  /** Resolves once the last part is delivered. Parts that were lost with a view are cast again, and no call is run again. */
  async #castUpdate(round: Round, parts: readonly Part[]): Promise<void> {
    const {
      log,
      host: { channel, executor },
    } = this.#deps;
    let views = log.views;
    let sent = 0;
    for (;;) {
      while (executor.gate) await executor.gate;
      if (log.take(round.position)) return;
      if (views !== log.views) [views, sent] = [log.views, log.gathered];
      const part = sent < log.gathered + WINDOW_PARTS ? parts[sent] : undefined;
      if (part) {
        sent++;
        channel.cast(casts.encode(part), false);
      } else {
        await log.changed();
      }
    }
  }
}
