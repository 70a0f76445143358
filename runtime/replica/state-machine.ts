import type { Batch, Request, ServerMessage } from '../../orb/protocol/client-messages.js';
import { handle, type ByKind, type Handlers } from '../../orb/wire/handlers.js';
import type { Delivery, GroupChannel } from '../gcs/endpoint.js';
import { DirectBatch, OrderedBatch, type BatchDeps } from './batch-runner.js';
import { ClientTable } from './client-table.js';
import { IdempotencyTable } from './idempotency-table.js';
import type { SharedSessionCalls } from './nested-calls.js';
import type { StateRecord } from './protocol.js';
import type { ReplySink } from './reply-router.js';
import type { ViewContext } from './view-context.js';

/**
 * The reply to a weakly ordered batch that lost a race with an older batch through another contact. The caller resends
 * the batch.
 */
const SESSION_MOVED: ServerMessage = {
  kind: 'unavailable',
  why: 'busy',
  reason: "the caller's session has moved to another member",
  addresses: [],
};

/** A part of the replicated state that the runtime keeps beside the servant's. */
interface StatePart {
  save?(): StateRecord;
  readonly records?: Handlers<ByKind<StateRecord>, []>;
}

export interface StateMachineDeps extends Omit<BatchDeps, 'clients' | 'keys'> {
  readonly channel: Pick<GroupChannel, 'time'>;
  readonly nestedCalls: SharedSessionCalls;
  readonly extensions: readonly StatePart[];
}

/** The replicated state of a member: applies each ordered request, runs reads between them, and takes snapshots. */
export class StateMachine {
  readonly clients = new ClientTable();
  readonly #keys = new IdempotencyTable();
  readonly #deps: StateMachineDeps & BatchDeps;
  #lastTime = 0;

  constructor(deps: StateMachineDeps) {
    this.#deps = { ...deps, clients: this.clients, keys: this.#keys };
  }

  /** The group's time now. It is never before that of a request that has been applied. */
  get time(): number {
    return Math.max(this.#lastTime, this.#deps.channel.time);
  }

  apply(request: Request, delivery: Delivery, viewContext: ViewContext, sink: ReplySink): Promise<unknown> | undefined {
    const { position, time, sender, weak } = delivery;
    const { clients } = this;
    this.#lastTime = Math.max(this.#lastTime, time);
    if (request.kind === 'calls') {
      const { batch, floor } = request;
      const session = clients.find(request.session);
      if (!session || (weak && session.contact !== sender)) {
        sink.send(session ? SESSION_MOVED : { kind: 'ended', session: request.session, first: batch.first }, true);
        return undefined;
      }
      if (!weak) clients.renew(request.session, session, time, sender);
      clients.release(session, floor);
      // If an earlier batch was lost with a view, this one must not overtake it. The caller is about to send both again.
      if (request.after > session.last) return undefined;
      return new OrderedBatch(this.#deps, { viewContext, batch, position, time, sink }, request.session, session).run();
    }
    if (request.kind === 'open') {
      const session = `${request.nonce}.${position}`;
      clients.open(session, time, sender);
      sink.send({ kind: 'opened', nonce: request.nonce, session }, true);
    } else if (request.kind === 'close') {
      clients.close(request.session);
      sink.send({ kind: 'ended', session: request.session, first: 0 }, true);
    }
    return undefined;
  }

  /** Runs reads that were sent to this member alone, until `full` holds. Resolves with how many ran. */
  read(batch: Batch, viewContext: ViewContext, sink: ReplySink, full: () => boolean): Promise<number> {
    return new DirectBatch(this.#deps, { viewContext, batch, position: 0, time: this.time, sink }).run(full);
  }

  /** A step of the group's time is not time that has passed, so it expires no session and no key. */
  onTimeStep(stepMs: number): void {
    this.clients.postpone(stepMs);
    this.#keys.postpone(stepMs);
  }

  /** The runtime's part of a snapshot. The record of nested calls changes on delivery, so a donor takes it earlier. */
  save(nestedCalls = this.#deps.nestedCalls.save()): StateRecord[] {
    const others = this.#deps.extensions.flatMap((extension) => extension.save?.() ?? []);
    return [nestedCalls, ...this.clients.save(), ...this.#keys.save(), ...others];
  }

  load(record: StateRecord): void {
    if (record.kind === 'session' || record.kind === 'replies') this.clients.load(record);
    else if (record.kind === 'key') this.#keys.load(record);
    else if (record.kind === 'nestedCalls') this.#deps.nestedCalls.load(record);
    else for (const { records } of this.#deps.extensions) if (records) handle(records, record);
  }
}
