import { BAD_OPERATION, BAD_PARAM, NO_PERMISSION, NO_RESOURCES, TRANSIENT } from '../../orb/exceptions.js';
import type { Operation } from '../../orb/object/operation.js';
import { Status, type Batch } from '../../orb/protocol/client-messages.js';
import { answerSourceRead, READ_SOURCE } from '../features/sources/source-read.js';
import type { ChangeLog } from '../features/watch/change-log.js';
import { CallFrame, type InvocationContext } from './call-frame.js';
import type { ClientTable, ReplyRun, SessionRecord } from './client-table.js';
import { DONE, failure, NOTHING, refusal, type CallResult, type Dispatcher } from './dispatcher.js';
import { DERIVED, digestOf, type IdempotencyTable } from './idempotency-table.js';
import type { ReplySink } from './reply-relay.js';
import { ReplyWriter, type ReplyKind } from './reply-writer.js';
import { answerDigest, DIGEST } from './state-digest.js';
import type { MachineDeps, ViewContext } from './state-machine.js';

/** No IDL name starts with `$`. */
export const DESTROY = '$destroy';
/** With the reason after it, stands for a call that its contact did not let in. */
export const REFUSED = '$refused ';

const FORGOTTEN = failure(new TRANSIENT("the retry is too old for the group's table of replies", 'maybe'));

export interface BatchContext {
  readonly deps: MachineDeps;
  readonly changeLog: ChangeLog;
  readonly viewContext: ViewContext;
  readonly batch: Batch;
  readonly position: number;
  readonly time: number;
  readonly sink: ReplySink;
}

/** Takes the calls of one batch in turn, and stays synchronous for as long as the servant does. */
abstract class BatchRun {
  protected readonly work: BatchContext;
  protected readonly writer: ReplyWriter;
  /** For replies that this member makes now, and that the table does not keep. */
  protected readonly passing: ReplyKind;
  readonly #invocationContext: InvocationContext;
  /** Replies have gone out since the outlet was last asked whether it is full. */
  #sent = false;
  /** For each of the batch's names: the operation, or the refusal if some member lacks it. */
  readonly #named: readonly (Operation | CallResult)[];

  constructor(work: BatchContext, session: string) {
    const { deps, viewContext, batch, position, time, sink } = work;
    const { view } = viewContext;
    this.work = work;
    this.passing = { viewId: view.id, rank: Math.max(view.rank, 0), fresh: false, inherited: false };
    const { group, share } = deps;
    const { chain, metadata, first } = batch;
    this.#invocationContext = { group, view, position, time, chain, metadata, share, session, first };
    this.#named = batch.names.map((name) => {
      if (name.startsWith(REFUSED)) return refusal(new NO_PERMISSION(name.slice(REFUSED.length)));
      const lacking = viewContext.interfaces.lacking(name);
      const operation = lacking === undefined ? viewContext.interfaces.operation(name) : undefined;
      return (
        operation ??
        refusal(
          new BAD_OPERATION(`the member at ${lacking ?? ''} has no operation ${JSON.stringify(name.slice(0, 200))}`),
        )
      );
    });
    const onewayAck = this.#named.every((named) => 'oneway' in named && named.oneway);
    this.writer = new ReplyWriter(deps.environment.clock, (run, { fresh, inherited }, redundant) => {
      if (fresh) this.remember(run);
      sink.send({ kind: 'replies', session, member: viewContext.self, inherited, ...run }, redundant, onewayAck);
      this.#sent = true;
    });
  }

  /** Returns how many calls were taken before `full` held. */
  async run(full?: () => boolean): Promise<number> {
    const { batch, deps } = this.work;
    let index = 0;
    for (; index < batch.bodies.length && !deps.executor.stopped && !full?.(); index++) {
      const named = this.#named[batch.operations[index] ?? 0];
      const pending = named && this.take(index, named);
      if (pending) await this.#wait(pending);
      const pause = (this.#sent ? this.work.sink.drained?.() : undefined) ?? deps.executor.yieldIfDue();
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

  protected abstract take(index: number, named: Operation | CallResult): Promise<void> | undefined;
  protected abstract remember(run: ReplyRun): void;

  protected call(
    index: number,
    operation: Operation,
    kind: ReplyKind,
    redundant: boolean,
    runner: Pick<Dispatcher, 'dispatch'> = this.work.deps.dispatcher,
  ): Promise<void> | undefined {
    const { batch } = this.work;
    const number = batch.first + index;
    const frame = new CallFrame(this.#invocationContext, index, !operation.readonly);
    const answer = runner.dispatch(operation, batch.bodies[index] ?? NOTHING, frame);
    // The caller of a oneway operation learns only that the call has started.
    if (operation.oneway) this.writer.add(number, DONE, kind, redundant);
    if (answer instanceof Promise) {
      return answer.then((late) => (operation.oneway ? undefined : this.writer.add(number, late, kind, redundant)));
    }
    if (!operation.oneway) this.writer.add(number, answer, kind, redundant);
    return undefined;
  }
}

/** Reads that were sent to this member alone. */
export class DirectBatch extends BatchRun {
  constructor(work: BatchContext) {
    super(work, '');
  }

  protected take(index: number, named: Operation | CallResult): Promise<void> | undefined {
    if ('readonly' in named && named.readonly) return this.call(index, named, this.passing, false);
    const answer =
      'status' in named ? named : refusal(new BAD_OPERATION('only a readonly operation can be sent to one member'));
    this.writer.add(this.work.batch.first + index, answer, this.passing, false);
    return undefined;
  }

  protected remember(): void {
    // A read leaves no trace.
  }
}

/** Calls at their place in the order. Those that the session has already reached are answered from the table. */
export class OrderedBatch extends BatchRun {
  readonly #table: ClientTable;
  readonly #keys: IdempotencyTable;
  readonly #digest: string;
  readonly #session: SessionRecord;
  readonly #fresh: ReplyKind;
  readonly #runner: Pick<Dispatcher, 'dispatch'> | undefined;
  #recalled: { readonly run: ReplyRun | undefined; readonly kind: ReplyKind } | undefined;

  constructor(
    work: BatchContext,
    tables: { replies: ClientTable; keys: IdempotencyTable },
    id: string,
    session: SessionRecord,
  ) {
    super(work, id);
    const { key, names, operations, bodies } = work.batch;
    this.#table = tables.replies;
    this.#keys = tables.keys;
    this.#digest =
      key === '' || key.startsWith(DERIVED) ? '' : digestOf(names[operations[0] ?? 0] ?? '', bodies[0] ?? NOTHING);
    this.#session = session;
    this.#fresh = { ...this.passing, fresh: true };
    const { cohort } = work.deps;
    this.#runner = cohort && { dispatch: (...call) => cohort.dispatch(...call, () => this.writer.flush()) };
  }

  protected remember(run: ReplyRun): void {
    const { batch, time } = this.work;
    this.#table.remember(this.#session, run);
    if (batch.key !== '') this.#keys.remember(batch.key, this.#digest, time, run);
  }

  protected take(index: number, named: Operation | CallResult): Promise<void> | undefined {
    const { batch, viewContext, deps } = this.work;
    const number = batch.first + index;
    const wanted = batch.wanted[index] ?? 1;
    const again = number <= this.#session.last;
    const name = batch.names[batch.operations[index] ?? 0] ?? '';
    // Only a coordinator has the state between two calls of a round, so there a single read is run as a write is.
    const asRead = 'readonly' in named && named.readonly && !(deps.cohort && wanted === 1);
    if (again && !asRead && name !== READ_SOURCE) {
      this.#recall(number);
      return undefined;
    }
    if (!again) this.#session.last = number;

    const kind = again ? this.passing : this.#fresh;
    const size = viewContext.view.members.length;
    const earlier = batch.key === '' ? undefined : this.#keys.find(batch.key, this.work.time);
    if (earlier && earlier.digest !== this.#digest) {
      const reason = 'the idempotency key has been used with another operation or other arguments';
      this.writer.add(number, refusal(new BAD_PARAM(reason)), kind, false);
    } else if (earlier) {
      this.writer.add(number, answerIn(earlier.run, earlier.run?.first ?? 0) ?? FORGOTTEN, kind, false);
    } else if (name === DESTROY) {
      return this.#onEveryMember(() => this.#destroy(number, kind));
    } else if (name === DIGEST) {
      if (viewContext.view.rank < 0) return undefined;
      return this.#onEveryMember(async () => {
        this.writer.add(number, await answerDigest(this.work, batch.bodies[index] ?? NOTHING), kind, false);
      });
    } else if (name === READ_SOURCE) {
      return this.#onEveryMember(() => {
        this.writer.add(number, answerSourceRead(this.work.changeLog, viewContext.view), this.passing, false);
        return undefined;
      });
    } else if ('status' in named) {
      this.writer.add(number, named, kind, false);
    } else if (wanted > size) {
      const reason = `${name} needs ${wanted} replies, but the group has ${size} member${size === 1 ? '' : 's'}`;
      this.writer.add(number, refusal(new NO_RESOURCES(reason)), kind, false);
    } else if (asRead) {
      return wanted === 1 ? this.#readOnce(index, named, kind) : this.#readEverywhere(index, named);
    } else {
      return this.call(index, named, kind, wanted === 1, this.#runner);
    }
    return undefined;
  }

  /** For what each member does for itself. All do it on the same state: that of the calls before it. */
  #onEveryMember(work: () => Promise<void> | undefined): Promise<void> | undefined {
    return this.work.deps.cohort?.align()?.then(work) ?? work();
  }

  #destroy(number: number, kind: ReplyKind): undefined {
    this.writer.add(number, DONE, kind, false);
    this.writer.flush();
    this.work.deps.destroyed();
  }

  /** The caller wants all its replies from one view, so a retry runs anew. */
  #readEverywhere(index: number, operation: Operation): Promise<void> | undefined {
    if (this.work.viewContext.view.rank < 0) return undefined;
    return this.#onEveryMember(() => this.call(index, operation, this.passing, false));
  }

  /** One member runs it, and the others note which. A retry runs anew only if that member's reply is lost. */
  #readOnce(index: number, operation: Operation, kind: ReplyKind): Promise<void> | undefined {
    const { batch, viewContext } = this.work;
    const { members, rank } = viewContext.view;
    const number = batch.first + index;
    if (!kind.fresh) {
      const earlier = answerIn(this.#table.recall(this.#session, number), number);
      if (earlier?.status === Status.skipped) {
        const runner = Buffer.from(earlier.body).toString();
        if (members.some(({ id }) => id === runner)) return undefined;
      } else if (earlier) {
        this.writer.add(number, earlier, kind, false);
        return undefined;
      } else if (rank >= 0) {
        return this.call(index, operation, kind, false);
      }
    }
    // The youngest member is left out: it may be the donor of a joiner, and run nothing for a long time.
    const turn = number % Math.max(members.length - 1, 1);
    if (turn === rank) return this.call(index, operation, kind, false);
    this.writer.add(number, { status: Status.skipped, body: Buffer.from(members[turn]?.id ?? '') }, kind, true);
    return undefined;
  }

  #recall(number: number): void {
    const run = this.#table.recall(this.#session, number);
    if (!this.#recalled || this.#recalled.run !== run) {
      const { viewId, rank } = run ?? this.passing;
      // A reply that this member lost stands back like an inherited one, in case another member still has it.
      const inherited = !run || viewId < this.work.viewContext.since;
      this.#recalled = { run, kind: { viewId, rank, fresh: false, inherited } };
    }
    this.writer.add(number, answerIn(run, number) ?? FORGOTTEN, this.#recalled.kind, false);
  }
}

function answerIn(run: ReplyRun | undefined, number: number): CallResult | undefined {
  if (!run) return undefined;
  return {
    status: run.statuses[number - run.first] ?? Status.skipped,
    body: run.bodies[number - run.first] ?? NOTHING,
  };
}
