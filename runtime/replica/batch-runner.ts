import type { Environment } from '../../orb/environment/environment.js';
import { BAD_OPERATION, BAD_PARAM, NO_PERMISSION, NO_RESOURCES, TRANSIENT } from '../../orb/exceptions.js';
import type { Operation } from '../../orb/object/operation.js';
import { Status, type Batch } from '../../orb/protocol/client-messages.js';
import { REFUSED } from '../../orb/protocol/system-operations.js';
import { CallFrame, groupLabel, type GroupIdentity, type InvocationContext, type ShareCall } from './call-frame.js';
import { DONE, failure, NOTHING, refusal, type CallResult } from './call-result.js';
import type { ClientTable, ReplyRun, SessionRecord } from './client-table.js';
import type { Dispatcher } from './dispatcher.js';
import type { Executor } from './executor.js';
import { DERIVED, digestOf, type IdempotencyTable } from './idempotency-table.js';
import type { Interfaces } from './interfaces.js';
import type { Replication } from './replication.js';
import type { ReplySink } from './reply-router.js';
import { ReplyWriter, type ReplyKind } from './reply-writer.js';
import type { ViewContext } from './view-context.js';

/** An operation of the runtime's own. Every member runs it for itself, at one position in the order. */
export interface SystemOperation {
  /** It changes nothing, so a retry runs it again, and the client table does not keep its reply. */
  readonly repeatable?: boolean;
  /** Returns undefined to send no reply. */
  run(body: Uint8Array, context: BatchContext): CallResult | Promise<CallResult> | undefined;
  afterReply?(): void;
}

export type SystemOperations = Readonly<Record<string, SystemOperation>>;

export interface BatchDeps {
  readonly environment: Environment;
  readonly group: GroupIdentity;
  readonly dispatcher: Dispatcher;
  readonly executor: Executor;
  readonly replication: Replication;
  readonly shareCall: ShareCall;
  readonly systemOperations: ReadonlyMap<string, SystemOperation>;
  readonly clients: ClientTable;
  readonly keys: IdempotencyTable;
}

export interface BatchContext {
  readonly viewContext: ViewContext;
  readonly batch: Batch;
  readonly position: number;
  readonly time: number;
  readonly sink: ReplySink;
}

/** What a name in a batch stands for: an operation of the servant, or the refusal that each of its calls gets. */
type Named = Operation | CallResult;

/** Runs the calls of one batch in turn, and stays synchronous for as long as the servant does. */
abstract class BatchRunner {
  protected readonly deps: BatchDeps;
  protected readonly context: BatchContext;
  protected readonly writer: ReplyWriter;
  /** The kind of the replies that this member makes now, and that the client table does not keep. */
  protected readonly uncached: ReplyKind;
  readonly #invocationContext: InvocationContext;
  /** Replies have gone out since the sink was last asked whether it is full. */
  #sent = false;
  readonly #named: readonly Named[];

  constructor(deps: BatchDeps, context: BatchContext, session: string) {
    const { viewContext, batch, position, time, sink } = context;
    const { view, interfaces } = viewContext;
    const { chain, metadata, first } = batch;
    this.deps = deps;
    this.context = context;
    this.uncached = { viewId: view.id, rank: Math.max(view.rank, 0), fresh: false, inherited: false };
    const { group, shareCall } = deps;
    this.#invocationContext = { group, view, position, time, chain, metadata, shareCall, session, first };
    this.#named = batch.names.map((name) => lookUp(name, interfaces));
    const onewayAck = this.#named.every((named) => 'oneway' in named && named.oneway);
    this.writer = new ReplyWriter(deps.environment.clock, (run, { fresh, inherited }, redundant) => {
      if (fresh) this.remember(run);
      sink.send({ kind: 'replies', session, member: viewContext.self, inherited, ...run }, redundant, onewayAck);
      this.#sent = true;
    });
  }

  /** Resolves with how many calls were taken before `full` held. */
  async run(full?: () => boolean): Promise<number> {
    const { batch, sink } = this.context;
    const { executor } = this.deps;
    let index = 0;
    for (; index < batch.bodies.length && !executor.stopped && !full?.(); index++) {
      const named = this.#named[batch.operations[index] ?? 0];
      const pending = named && this.take(index, named);
      if (pending) await this.#wait(pending);
      const pause = (this.#sent ? sink.drained?.() : undefined) ?? executor.yieldIfDue();
      this.#sent = false;
      if (pause) await this.#wait(pause);
    }
    this.writer.flush();
    return index;
  }

  #wait(pending: Promise<void>): Promise<void> {
    this.writer.flushSoon();
    return pending;
  }

  protected abstract take(index: number, named: Named): void | Promise<void>;
  protected abstract remember(run: ReplyRun): void;

  protected reply(index: number, result: CallResult, kind: ReplyKind, redundant = false): void {
    this.writer.add(this.context.batch.first + index, result, kind, redundant);
  }

  /** Runs a call, by default on this member's own servant, and replies. */
  protected call(
    index: number,
    operation: Operation,
    kind: ReplyKind,
    redundant = false,
    runner: Pick<Replication, 'dispatch'> = this.deps.dispatcher,
  ): void | Promise<void> {
    const frame = new CallFrame(this.#invocationContext, index, !operation.readonly);
    const result = runner.dispatch(operation, this.context.batch.bodies[index] ?? NOTHING, frame, this.writer);
    // The caller of a oneway operation learns only that the call has started.
    if (operation.oneway) this.reply(index, DONE, kind, redundant);
    if (result instanceof Promise)
      return result.then((late) => (operation.oneway ? undefined : this.reply(index, late, kind, redundant)));
    return operation.oneway ? undefined : this.reply(index, result, kind, redundant);
  }
}

/** Reads that were sent to this member alone. */
export class DirectBatch extends BatchRunner {
  constructor(deps: BatchDeps, context: BatchContext) {
    super(deps, context, '');
  }

  protected take(index: number, named: Named): void | Promise<void> {
    if ('status' in named) return this.reply(index, named, this.uncached);
    if (named.readonly) return this.call(index, named, this.uncached);
    const error = new BAD_OPERATION('only a readonly operation can be sent to one member');
    return this.reply(index, refusal(error), this.uncached);
  }

  protected remember(): void {
    // The client table keeps no reply of a direct read.
  }
}

/**
 * Calls at their position in the order. A call that the session has already run gets its reply from the client table.
 */
export class OrderedBatch extends BatchRunner {
  readonly #session: SessionRecord;
  /** A hash of the operation and the arguments, if the batch has an idempotency key. */
  readonly #digest: string;
  readonly #cached: ReplyKind;
  #forgottenResult: CallResult | undefined;
  #recalled: { readonly run: ReplyRun | undefined; readonly kind: ReplyKind } | undefined;

  constructor(deps: BatchDeps, context: BatchContext, sessionId: string, session: SessionRecord) {
    super(deps, context, sessionId);
    const { key, names, operations, bodies } = context.batch;
    this.#digest =
      key === '' || key.startsWith(DERIVED) ? '' : digestOf(names[operations[0] ?? 0] ?? '', bodies[0] ?? NOTHING);
    this.#session = session;
    this.#cached = { ...this.uncached, fresh: true };
  }

  protected remember(run: ReplyRun): void {
    const { batch, time } = this.context;
    this.deps.clients.remember(this.#session, run);
    if (batch.key !== '') this.deps.keys.remember(batch.key, this.#digest, time, run);
  }

  protected take(index: number, named: Named): void | Promise<void> {
    const { replication, systemOperations } = this.deps;
    const { batch, viewContext } = this.context;
    const number = batch.first + index;
    const wanted = batch.wanted[index] ?? 1;
    const system =
      'status' in named ? systemOperations.get(batch.names[batch.operations[index] ?? 0] ?? '') : undefined;
    // With one executor no other member has the state between two calls, so a read with one reply runs as a write does.
    const isRead = 'readonly' in named && named.readonly && !(replication.oneExecutor && wanted === 1);

    // A call runs at most once. Only one that changes nothing may run again.
    const isRetry = number <= this.#session.last;
    if (isRetry && !isRead && !system?.repeatable) return this.#recall(index);
    if (!isRetry) this.#session.last = number;
    const kind = isRetry ? this.uncached : this.#cached;
    const earlier = batch.key === '' ? undefined : this.#resultUnderKey();
    if (earlier) return this.reply(index, earlier, kind);

    if (system) return this.#runSystemOperation(index, system, system.repeatable ? this.uncached : kind);
    if ('status' in named) return this.reply(index, named, kind);
    const size = viewContext.view.members.length;
    if (wanted > size) return this.reply(index, tooFewMembers(named, wanted, size), kind);
    if (isRead) return wanted === 1 ? this.#readOnce(index, named, kind) : this.#readEverywhere(index, named);
    return this.call(index, named, kind, wanted === 1, replication);
  }

  /** The result of an earlier call with the batch's idempotency key, if there was one. */
  #resultUnderKey(): CallResult | undefined {
    const earlier = this.deps.keys.find(this.context.batch.key, this.context.time);
    if (!earlier) return undefined;
    if (earlier.digest === this.#digest) return resultIn(earlier.run, earlier.run?.first ?? 0) ?? this.#forgotten;
    return refusal(new BAD_PARAM('the idempotency key has been used with another operation or other arguments'));
  }

  /** For work that each member does for itself. All do it on the state that the earlier calls have left. */
  #onEveryMember(work: () => void | Promise<void>): void | Promise<void> {
    return this.deps.replication.align()?.then(work) ?? work();
  }

  #runSystemOperation(index: number, operation: SystemOperation, kind: ReplyKind): void | Promise<void> {
    const reply = (result: CallResult | undefined): void => {
      if (result) this.reply(index, result, kind);
      if (!operation.afterReply) return;
      this.writer.flush();
      operation.afterReply();
    };
    return this.#onEveryMember(() => {
      const result = operation.run(this.context.batch.bodies[index] ?? NOTHING, this.context);
      return result instanceof Promise ? result.then(reply) : reply(result);
    });
  }

  /** The caller wants all its replies from one view, so a retry runs again. */
  #readEverywhere(index: number, operation: Operation): void | Promise<void> {
    if (!this.context.viewContext.isMember) return undefined;
    return this.#onEveryMember(() => this.call(index, operation, this.uncached));
  }

  /** One member runs the read, and the others record which. A retry runs again only if that member's reply is lost. */
  #readOnce(index: number, operation: Operation, kind: ReplyKind): void | Promise<void> {
    const { batch, viewContext } = this.context;
    const { members, rank } = viewContext.view;
    const number = batch.first + index;
    if (!kind.fresh) {
      const earlier = resultIn(this.deps.clients.recall(this.#session, number), number);
      if (earlier?.status === Status.skipped) {
        const runner = Buffer.from(earlier.body).toString();
        if (members.some(({ id }) => id === runner)) return undefined;
      } else if (earlier) {
        return this.reply(index, earlier, kind);
      } else if (viewContext.isMember) {
        return this.call(index, operation, kind);
      }
    }
    // The youngest member is left out, since it may be a joiner's donor and run no call for a long time.
    const chosen = number % Math.max(members.length - 1, 1);
    if (chosen === rank) return this.call(index, operation, kind);
    return this.reply(index, { status: Status.skipped, body: Buffer.from(members[chosen]?.id ?? '') }, kind, true);
  }

  /** The result for a retry whose reply has been dropped. A batch of retries encodes it once. */
  get #forgotten(): CallResult {
    const reason = `the retry is too old: ${groupLabel(this.deps.group)} no longer remembers the call's reply`;
    return (this.#forgottenResult ??= failure(
      new TRANSIENT(`${reason}; check whether it ran before you repeat it`, 'maybe'),
    ));
  }

  #recall(index: number): void {
    const number = this.context.batch.first + index;
    const run = this.deps.clients.recall(this.#session, number);
    if (!this.#recalled || this.#recalled.run !== run) {
      const { viewId, rank } = run ?? this.uncached;
      // A caller prefers any other reply to an inherited one. Another member may still have a reply that this one dropped.
      const inherited = !run || viewId < this.context.viewContext.since;
      this.#recalled = { run, kind: { viewId, rank, fresh: false, inherited } };
    }
    this.reply(index, resultIn(run, number) ?? this.#forgotten, this.#recalled.kind);
  }
}

function lookUp(name: string, interfaces: Interfaces): Named {
  if (name.startsWith(REFUSED)) return refusal(new NO_PERMISSION(name.slice(REFUSED.length)));
  const lacking = interfaces.lacking(name);
  const operation = lacking === undefined ? interfaces.operation(name) : undefined;
  if (operation) return operation;
  const quoted = JSON.stringify(name.slice(0, 200));
  return refusal(new BAD_OPERATION(`the member at ${lacking ?? ''} has no operation ${quoted}`));
}

function tooFewMembers({ name }: Operation, wanted: number, size: number): CallResult {
  const members = `${size} member${size === 1 ? '' : 's'}`;
  return refusal(new NO_RESOURCES(`${name} needs ${wanted} replies, but the group has ${members}`));
}

function resultIn(run: ReplyRun | undefined, number: number): CallResult | undefined {
  if (!run) return undefined;
  return {
    status: run.statuses[number - run.first] ?? Status.skipped,
    body: run.bodies[number - run.first] ?? NOTHING,
  };
}
