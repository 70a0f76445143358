import { Queue } from '../../../orb/async/queue.js';
import type { Operation } from '../../../orb/object/operation.js';
import type { View } from '../../../orb/object/view.js';
import { groupLabel, type CallFrame } from '../../replica/call-frame.js';
import { NOTHING, type CallResult } from '../../replica/call-result.js';
import type { CastHandlers, RecordHandlers, ReplicaExtension, ReplicaHost } from '../../replica/extension.js';
import type { StateRecord } from '../../replica/protocol.js';
import type { OrderedRequest, Replication } from '../../replica/replication.js';
import type { ReplySink } from '../../replica/reply-relay.js';
import type { ReplyWriter } from '../../replica/reply-writer.js';
import { Coordinator } from './coordinator.js';
import { IdempotentCalls } from './idempotent-calls.js';
import { ServantUpdates } from './servant-updates.js';
import { UpdateLog, type Update } from './update-log.js';
import { ViewQueue } from './view-queue.js';

/**
 * Guarantee: one member's servant runs each call, and nothing shows its effect before every member holds its update.
 *
 * Every member takes every request through its own tables, as under active replication. Where a servant would run,
 * the coordinator's does, and a standby waits for the update that holds the answer. If a change of coordinator comes
 * first in the order, the successor runs the call: so it goes on with the same calls, in the same order, from the
 * last state that all hold.
 *
 * A round never outlasts the executor's task that began it. So any other task finds the servant and the tables at a
 * clean point, which takes in every request that was delivered before the task was pushed. It may take in later ones
 * too, and later views; `save` says which, and a replica that starts from that state skips them.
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
  /** Set once this member has taken over. */
  #coordinator: Coordinator | undefined;
  readonly #requests = new Queue<OrderedRequest>();
  #lastDelivered = 0;
  /** The position of the last request before each `fence` whose task has yet to run. */
  readonly #fences = new Queue<number>();
  /** The position of the last request that is in the state. */
  #through = 0;
  /** On a standby: the answers of the last update whose calls it has yet to get to. */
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

  /** It is the group that this member is waiting for, and not its servant. */
  get waiting(): boolean {
    return this.#log.awaited && this.#deps.dispatcher.awaiting === undefined;
  }

  /** The servant's method of state or updates that is being waited for. */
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

  /**
   * On delivery of something else that each member's servant takes for itself, at one point among the calls. No round
   * goes past it. Its task must call what this gives, with whether the servant may have changed.
   */
  fence(): (changed: boolean) => void {
    this.#fences.push(this.#lastDelivered);
    return (changed) => {
      this.#fences.shift();
      if (changed) this.#coordinator?.reenter();
    };
  }

  /** On delivery of a view that holds this member, or of one from its data folder. Gives the executor's task for it. */
  taskForView(view: View, before: View | undefined, reach: () => Promise<void>): () => Promise<void> {
    const same = view.members[0]?.id === before?.members[0]?.id;
    this.#alone = view.members.length === 1;
    // A log that was cut short may end before its checkpoint does, and new requests then get those positions.
    // That holds in every later replay too. No round goes past a view, so a whole log loses nothing by this.
    this.#through = Math.min(this.#through, this.#lastDelivered);
    this.#views.push(view, reach);
    this.#log.onView(same ? undefined : { viewId: view.id, bySelf: view.rank === 0 });
    return () => this.#views.reach(view.id);
  }

  /**
   * In place of the dispatcher, for a call whose answer all members share. It sends the `replies` to the calls before
   * it, which a new round would otherwise withhold.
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

  /** Once this has ended, the servant has the effects of all the calls so far and of no other, and all hold them. */
  align(): Promise<void> | undefined {
    if (this.#results.length > 0) throw new RangeError('an update includes a call that every member must run itself');
    const round = this.#coordinator?.round;
    return round && this.#coordinator?.commit(round);
  }

  /** Calls `leave` once that makes no call run twice. The last member first runs what it holds, as nobody else will. */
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
    const lastInRound = executor.barrier ? first.position : (this.#fences.at(0) ?? this.#lastDelivered);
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
      // A member that has left runs what it can. Its servant is now at no clean point, so that is all.
      if (this.#log.closed) executor.stop();
      throw error;
    }
    this.#review();
  }

  /** A receipt shows no effect, and a successor would finish its calls, so it need not wait for them to end. */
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

  /** The next thing to wait for before this call can be answered. Undefined when it is for this member to run, now. */
  #prepare({ invocationContext: { position }, index }: CallFrame): Promise<void> | undefined {
    const { executor } = this.#deps;
    if (this.#coordinator) {
      const leaving = this.#log.closed !== undefined || position > (this.#pendingLeave?.after ?? Infinity);
      if (this.#coordinator.round) return leaving || this.#coordinator.due ? this.align() : undefined;
      if (!leaving) return this.#views.reached && this.#coordinator.enter(this.#views.reached);
      this.#review();
      return executor.runOutOfOrderUntil(this.#log.changed());
    }
    // A barrier also falls when the member ends, with the view behind it still not on disk.
    if (executor.stopped) return this.#log.changed();
    if (executor.barrier) return executor.runOutOfOrderUntil(executor.barrier);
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
    // On every member the view comes ahead of the calls that were left over, so the successor knows its rank by then.
    return this.#views.reach(entry.viewId);
  }

  async #follow(update: Update, position: number, index: number): Promise<void> {
    const [first] = update.parts;
    if (first.position !== position || first.index !== index)
      throw new RangeError(`the update of call ${first.position}.${first.index} came for ${position}.${index}`);
    await this.#updates.apply(update);
    // A copy, or the table of replies would keep the whole cast alive.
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
