import { Queue } from '../../../orb/async/queue.js';
import type { Operation } from '../../../orb/object/operation.js';
import type { View } from '../../../orb/object/view.js';
import { groupLabel, type CallFrame } from '../../replica/call-frame.js';
import { NOTHING, type CallResult } from '../../replica/call-result.js';
import type { CastHandlers, RecordHandlers, ReplicaExtension, ReplicaHost } from '../../replica/extension.js';
import type { StateRecord } from '../../replica/protocol.js';
import type { OrderedRequest, Replication } from '../../replica/replication.js';
import type { ReplySink } from '../../replica/reply-router.js';
import type { ReplyWriter } from '../../replica/reply-writer.js';
import { Coordinator } from './coordinator.js';
import { IdempotentCalls } from './idempotent-calls.js';
import { ServantUpdates } from './servant-updates.js';
import { UpdateLog, type Update } from './update-log.js';
import { ViewQueue } from './view-queue.js';

/**
 * Coordinator-cohort replication.
 *
 * Guarantee: one member's servant runs each call, and the call's effect is not visible until every member holds its
 * update.
 *
 * Every member applies every request to its own client table, as under active replication. Only the coordinator's
 * servant runs the call; a standby waits for the update that holds the result. If a change of coordinator is delivered
 * before that update, the new coordinator runs the call. So it continues with the same calls, in the same order, from
 * the last state that all members hold.
 *
 * A round never outlasts the executor's task that began it. So any other task finds the servant and the tables in a
 * consistent state, which includes every request that was delivered before the task was pushed. That state may include
 * later requests and views too. `save` records which, and a replica that starts from that state skips them.
 */
export class Cohort implements Replication, ReplicaExtension {
  readonly replication = this;
  readonly oneExecutor = true;
  /** An update is handled on delivery, ahead of the queued requests, since one of those is waiting for it. */
  readonly casts: CastHandlers = { update: (part) => this.#log.onPart(part) };
  readonly records: RecordHandlers = {
    cohort: ({ through, viewId }) => {
      this.#through = through;
      this.#views.appliedId = viewId;
    },
  };
  readonly #deps: ReplicaHost;
  readonly #log = new UpdateLog();
  readonly #updates: ServantUpdates;
  readonly #nestedCalls: IdempotentCalls;
  /** Set once this member has become the coordinator. */
  #coordinator: Coordinator | undefined;
  readonly #requests = new Queue<OrderedRequest>();
  #lastDelivered = 0;
  /** The position of the last request before each `fence` whose task has yet to run. */
  readonly #fences = new Queue<number>();
  /** The position of the last request that is in the state. */
  #through = 0;
  /** On a standby: the results in the last update whose calls this member has not reached yet. */
  readonly #results = new Queue<CallResult>();
  readonly #views = new ViewQueue();
  #alone = false;
  #pendingLeave: { readonly after: number; leave: (() => void) | undefined } | undefined;

  constructor(host: ReplicaHost) {
    this.#deps = host;
    this.#updates = new ServantUpdates(host);
    this.#nestedCalls = new IdempotentCalls(host.environment.clock);
  }

  get backlogBytes(): number {
    return this.#log.backlogBytes;
  }

  /** This member is waiting for the group, and not for its servant. */
  get waiting(): boolean {
    return this.#log.awaited && this.#deps.dispatcher.awaiting === undefined;
  }

  /** The name of the servant's method that is being waited for, such as `get_update`. */
  get awaiting(): string | undefined {
    return this.#updates.awaiting;
  }

  taskForRequest(request: OrderedRequest): () => Promise<void> | undefined {
    this.#requests.push(request);
    this.#lastDelivered = request.position;
    return () => {
      if (request.position > this.#through) return this.#work(request);
      if (request === this.#requests.at(0)) this.#requests.shift();
      return undefined;
    };
  }

  /** No round extends past a fence, so every member's servant handles the fenced event between the same two calls. */
  fence(): (changed: boolean) => void {
    this.#fences.push(this.#lastDelivered);
    return (changed) => {
      this.#fences.shift();
      if (changed) this.#coordinator?.reenter();
    };
  }

  /** Called on delivery of a view that includes this member, or of a view from its log. Returns the executor's task. */
  taskForView(view: View, before: View | undefined, reach: () => Promise<void>): () => Promise<void> {
    const same = view.members[0]?.id === before?.members[0]?.id;
    this.#alone = view.members.length === 1;
    // A truncated log may end before the position of its checkpoint, and new requests then reuse those positions. The
    // same holds in every later replay. No round extends past a view, so this changes nothing for a complete log.
    this.#through = Math.min(this.#through, this.#lastDelivered);
    this.#views.push(view, reach);
    this.#log.onView(same ? undefined : { viewId: view.id, bySelf: view.rank === 0 });
    return () => this.#views.reach(view.id);
  }

  /**
   * Replaces the dispatcher for a call whose result all members share. Before it starts a round it flushes the
   * `replies` to the earlier calls, which the round would otherwise withhold.
   */
  dispatch(
    operation: Operation,
    body: Uint8Array,
    frame: CallFrame,
    replies: Pick<ReplyWriter, 'flush'>,
  ): CallResult | Promise<CallResult> {
    const result = this.#results.shift();
    if (result) return result;
    const pending = this.#prepare(frame);
    if (pending) return pending.then(() => this.dispatch(operation, body, frame, replies));
    if (!this.#coordinator) throw new RangeError('a standby was asked to run a call');
    if (!this.#coordinator.round) replies.flush();
    return this.#coordinator.run(operation, body, frame);
  }

  /** Once this has settled, the servant has the effects of exactly the calls so far, and every member holds them. */
  align(): Promise<void> | undefined {
    if (this.#results.length > 0) throw new RangeError('an update includes a call that every member must run itself');
    const round = this.#coordinator?.round;
    return round && this.#coordinator?.commit(round);
  }

  /**
   * Calls `leave` once leaving would make no call run twice. The last member first runs the calls that it holds, since
   * no other member will.
   */
  beforeLeave(leave: () => void): void {
    this.#pendingLeave = { after: this.#alone ? this.#lastDelivered : 0, leave };
    this.#review();
  }

  close(reason: string): void {
    const out = `this member is out of its ${groupLabel(this.#deps.group)}: ${reason}`;
    this.#log.close(out);
    this.#nestedCalls.close(out);
  }

  save(): StateRecord {
    return { kind: 'cohort', through: this.#through, viewId: this.#views.appliedId };
  }

  async #work(first: OrderedRequest): Promise<void> {
    const { executor } = this.#deps;
    const lastInRound = executor.gate ? first.position : (this.#fences.at(0) ?? this.#lastDelivered);
    try {
      for (let request: OrderedRequest | undefined = first; request && !executor.stopped;) {
        await request.apply(this.#withholding(request.sink));
        this.#whenHeld(request.applied);
        this.#through = request.position;
        this.#requests.shift();
        const next = this.#requests.at(0);
        const fits = this.#coordinator?.round && next?.view === first.view && next.position <= lastInRound;
        request = fits || this.#results.length > 0 ? next : undefined;
      }
      if (!executor.stopped) await this.align();
    } catch (error) {
      // A member that has left runs as many calls as it can. Its servant's state is now inconsistent, so it stops here.
      if (this.#log.closed) executor.stop();
      throw error;
    }
    this.#review();
  }

  /**
   * Withholds replies until every member holds the round's update. An acknowledgement of oneway calls is sent at once:
   * it shows no effect, and a new coordinator would finish those calls.
   */
  #withholding(sink: ReplySink): ReplySink {
    return {
      ...sink,
      send: (message, redundant, onewayAck) =>
        onewayAck ? sink.send(message, redundant, onewayAck) : this.#whenHeld(() => sink.send(message, redundant)),
    };
  }

  #whenHeld(action: () => void): void {
    const round = this.#coordinator?.round;
    if (round) round.withheld.push(action);
    else action();
  }

  /**
   * Returns the next thing to wait for before this call has a result, or undefined if this member should run it now.
   */
  #prepare({ invocationContext: { position }, index }: CallFrame): Promise<void> | undefined {
    const { executor } = this.#deps;
    if (this.#coordinator) {
      const leaving = this.#log.closed !== undefined || position > (this.#pendingLeave?.after ?? Infinity);
      if (this.#coordinator.round) return leaving || this.#coordinator.due ? this.align() : undefined;
      if (!leaving) return this.#views.reached && this.#coordinator.enter(this.#views.reached);
      this.#review();
      return executor.runOutOfOrderUntil(this.#log.changed());
    }
    // A gate also resolves when the member ends, although the view behind the gate is still not on disk.
    if (executor.stopped) return this.#log.changed();
    if (executor.gate) return executor.runOutOfOrderUntil(executor.gate);
    const entry = this.#log.take(position);
    if (!entry) return executor.runOutOfOrderUntil(this.#log.changed());
    if ('parts' in entry) return this.#follow(entry, position, index);
    if (entry.bySelf) {
      this.#coordinator = new Coordinator({
        host: this.#deps,
        log: this.#log,
        updates: this.#updates,
        nestedCalls: this.#nestedCalls,
      });
    }
    // Every member's servant gets the view before the leftover calls, so the new coordinator knows its rank by then.
    return this.#views.reach(entry.viewId);
  }

  async #follow(update: Update, position: number, index: number): Promise<void> {
    const [first] = update.parts;
    if (first.position !== position || first.index !== index)
      throw new RangeError(`the update of call ${first.position}.${first.index} came for ${position}.${index}`);
    await this.#updates.apply(update);
    // Each body is copied, since the client table would otherwise keep the whole cast in memory.
    first.statuses.forEach((status, at) =>
      this.#results.push({ status, body: Buffer.from(first.bodies[at] ?? NOTHING) }),
    );
  }

  #review(): void {
    const pendingLeave = this.#pendingLeave;
    if (!pendingLeave || this.#coordinator?.round || this.#through < pendingLeave.after) return;
    const { leave } = pendingLeave;
    pendingLeave.leave = undefined;
    leave?.();
  }
}
