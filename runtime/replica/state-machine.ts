import type { Environment } from '../../orb/environment/environment.js';
import type { Servant } from '../../orb/object/servant.js';
import type { Member, View } from '../../orb/object/view.js';
import { requests, type Batch, type Chain, type Request } from '../../orb/protocol/client-messages.js';
import type { Cohort } from '../features/cohort/cohort.js';
import type { ServicesReplica } from '../features/services/services-replica.js';
import { ChangeLog } from '../features/watch/change-log.js';
import { MOVED, orderingFor } from '../features/weak-order/request-ordering.js';
import type { Delivery, Ordering } from '../gcs/endpoint.js';
import { DirectBatch, OrderedBatch } from './batch-runner.js';
import type { InvocationContext } from './call-frame.js';
import { ClientTable } from './client-table.js';
import type { Dispatcher } from './dispatcher.js';
import type { Executor } from './executor.js';
import { IdempotencyTable } from './idempotency-table.js';
import type { Interfaces } from './interfaces.js';
import type { StateRecord } from './protocol.js';
import type { ReplySink } from './reply-relay.js';

/** A view, as the calls that run in it need it. */
export interface ViewContext {
  readonly self: Member;
  readonly view: View;
  readonly interfaces: Interfaces;
  /** The first view that held this member; Infinity while it is catching up. */
  readonly since: number;
}

export interface MachineDeps {
  readonly environment: Environment;
  readonly group: Chain[number];
  readonly servant: Servant<unknown>;
  readonly dispatcher: Dispatcher;
  readonly executor: Executor;
  readonly share: InvocationContext['share'];
  readonly destroyed: () => void;
  /** The group's time now. */
  readonly time: () => number;
  /** Undefined under active replication. */
  readonly cohort: Cohort | undefined;
  readonly servicesReplica: ServicesReplica | undefined;
}

/** The replicated part of a member: what it does with each request in the order, and the reads between them. */
export class StateMachine {
  readonly changeLog = new ChangeLog();
  readonly #tables = { replies: new ClientTable(), keys: new IdempotencyTable() };
  readonly #deps: MachineDeps;
  #time = 0;

  constructor(deps: MachineDeps) {
    this.#deps = deps;
  }

  apply(request: Request, delivery: Delivery, viewContext: ViewContext, sink: ReplySink): Promise<unknown> | undefined {
    const { position, time, sender, weak } = delivery;
    const table = this.#tables.replies;
    this.#time = Math.max(this.#time, time);
    if (request.kind === 'open') {
      const session = `${request.nonce}.${position}`;
      table.open(session, time, sender);
      sink.send({ kind: 'opened', nonce: request.nonce, session }, true);
    } else if (request.kind === 'close') {
      table.close(request.session);
      sink.send({ kind: 'ended', session: request.session, first: 0 }, true);
    } else if (request.kind === 'calls') {
      const { batch, floor } = request;
      const session = table.find(request.session);
      if (!session) {
        sink.send({ kind: 'ended', session: request.session, first: batch.first }, true);
        return undefined;
      }
      if (weak && session.contact !== sender) {
        sink.send(MOVED, true);
        return undefined;
      }
      if (!weak) table.renew(request.session, session, time, sender);
      table.release(session, floor);
      if (request.after <= session.last) {
        // Otherwise an earlier batch was lost with a view, and the caller is about to send both again.
        const work = { deps: this.#deps, changeLog: this.changeLog, viewContext, batch, position, time, sink };
        return new OrderedBatch(work, this.#tables, request.session, session).run();
      }
    }
    return undefined;
  }

  /** Sessions and keys grow no older by a step of the group's time. */
  onTimeStep(stepMs: number): void {
    this.#tables.replies.postpone(stepMs);
    this.#tables.keys.postpone(stepMs);
  }

  /** How this member must cast an encoded request, in a group that promises `promised`. */
  orderingOf(request: Uint8Array, promised: Ordering, viewContext: ViewContext | undefined): Ordering {
    if (promised === 'total' || !viewContext) return 'total';
    return orderingFor(requests.decode(request), promised, {
      viewContext,
      table: this.#tables.replies,
      time: this.#now,
    });
  }

  get #now(): number {
    return Math.max(this.#time, this.#deps.time());
  }

  *save(): Iterable<StateRecord> {
    yield* this.#tables.replies.save();
    yield* this.#tables.keys.save();
    yield this.changeLog.save();
    if (this.#deps.cohort) yield this.#deps.cohort.save();
    if (this.#deps.servicesReplica) yield this.#deps.servicesReplica.save();
  }

  load(record: Exclude<StateRecord, { kind: 'outbound' }>): void {
    if (record.kind === 'key') this.#tables.keys.load(record);
    else if (record.kind === 'changeLog') this.changeLog.load(record);
    else if (record.kind === 'cohort') this.#deps.cohort?.load(record);
    else if (record.kind === 'services') this.#deps.servicesReplica?.load(record.servicesState);
    else this.#tables.replies.load(record);
  }

  /** Runs reads until `full` holds. Returns how many ran. */
  read(batch: Batch, viewContext: ViewContext, sink: ReplySink, full: () => boolean): Promise<number> {
    const time = this.#now;
    return new DirectBatch({
      deps: this.#deps,
      changeLog: this.changeLog,
      viewContext,
      batch,
      position: 0,
      time,
      sink,
    }).run(full);
  }
}
