import { requests, type Batch, type Chain, type Request } from '../../orb/calls/protocol.js';
import type { Environment } from '../../orb/environment.js';
import type { Servant } from '../../orb/servant.js';
import type { Member, View } from '../../orb/view.js';
import { Chronicle } from '../subscribers/chronicle.js';
import type { Council } from '../services/council.js';
import type { Delivery, Ordering } from '../toolkit/adaptor.js';
import { DirectBatch, OrderedBatch } from './batch-runs.js';
import type { Occasion } from './call-frame.js';
import type { Cohort } from './cohort/cohort.js';
import type { Dispatcher } from './dispatcher.js';
import type { Executor } from './executor.js';
import type { Interfaces } from './interfaces.js';
import { KeyTable } from './key-table.js';
import { MOVED, orderingFor } from './loose-calls.js';
import type { StateRecord } from './protocol.js';
import type { Outlet } from './reply-relay.js';
import { ReplyTable } from './reply-table.js';

/** A view, as the calls that run in it need it. */
export interface Scene {
  readonly self: Member;
  readonly view: View;
  readonly interfaces: Interfaces;
  /** The first view that held this member; Infinity while it is catching up. */
  readonly since: number;
}

export interface MachineSetting {
  readonly environment: Environment;
  readonly group: Chain[number];
  readonly servant: Servant<unknown>;
  readonly dispatcher: Dispatcher;
  readonly executor: Executor;
  readonly share: Occasion['share'];
  readonly destroyed: () => void;
  /** The group's time now. */
  readonly time: () => number;
  /** Undefined under active replication. */
  readonly cohort: Cohort | undefined;
  readonly council: Council | undefined;
}

/** The replicated part of a member: what it does with each request in the order, and the reads between them. */
export class StateMachine {
  readonly chronicle = new Chronicle();
  readonly #tables = { replies: new ReplyTable(), keys: new KeyTable() };
  readonly #setting: MachineSetting;
  #time = 0;

  constructor(setting: MachineSetting) {
    this.#setting = setting;
  }

  apply(request: Request, delivery: Delivery, scene: Scene, outlet: Outlet): Promise<unknown> | undefined {
    const { position, time, sender, loose } = delivery;
    const table = this.#tables.replies;
    this.#time = Math.max(this.#time, time);
    if (request.kind === 'open') {
      const session = `${request.nonce}.${position}`;
      table.open(session, time, sender);
      outlet.send({ kind: 'opened', nonce: request.nonce, session }, true);
    } else if (request.kind === 'close') {
      table.close(request.session);
      outlet.send({ kind: 'ended', session: request.session, first: 0 }, true);
    } else if (request.kind === 'calls') {
      const { batch, floor } = request;
      const session = table.find(request.session);
      if (!session) {
        outlet.send({ kind: 'ended', session: request.session, first: batch.first }, true);
        return undefined;
      }
      if (loose && session.contact !== sender) {
        outlet.send(MOVED, true);
        return undefined;
      }
      if (!loose) table.renew(request.session, session, time, sender);
      table.release(session, floor);
      if (request.after <= session.last) {
        // Otherwise an earlier batch was lost with a view, and the caller is about to send both again.
        const work = { setting: this.#setting, chronicle: this.chronicle, scene, batch, position, time, outlet };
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
  orderingOf(request: Uint8Array, promised: Ordering, scene: Scene | undefined): Ordering {
    if (promised === 'total' || !scene) return 'total';
    return orderingFor(requests.decode(request), promised, { scene, table: this.#tables.replies, time: this.#now });
  }

  get #now(): number {
    return Math.max(this.#time, this.#setting.time());
  }

  *save(): Iterable<StateRecord> {
    yield* this.#tables.replies.save();
    yield* this.#tables.keys.save();
    yield this.chronicle.save();
    if (this.#setting.cohort) yield this.#setting.cohort.save();
    if (this.#setting.council) yield this.#setting.council.save();
  }

  load(record: Exclude<StateRecord, { kind: 'outbound' }>): void {
    if (record.kind === 'key') this.#tables.keys.load(record);
    else if (record.kind === 'chronicle') this.chronicle.load(record);
    else if (record.kind === 'cohort') this.#setting.cohort?.load(record);
    else if (record.kind === 'services') this.#setting.council?.load(record.standing);
    else this.#tables.replies.load(record);
  }

  /** Runs reads until `full` holds. Returns how many ran. */
  read(batch: Batch, scene: Scene, outlet: Outlet, full: () => boolean): Promise<number> {
    const time = this.#now;
    return new DirectBatch({
      setting: this.#setting,
      chronicle: this.chronicle,
      scene,
      batch,
      position: 0,
      time,
      outlet,
    }).run(full);
  }
}
