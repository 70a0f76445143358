import type { Batch, Chain, Request } from '../../orb/calls/protocol.js';
import type { Environment } from '../../orb/environment.js';
import type { Servant } from '../../orb/servant.js';
import type { Member, View } from '../../orb/view.js';
import type { Delivery } from '../toolkit/adaptor.js';
import { DirectBatch, OrderedBatch } from './batch-runs.js';
import type { Occasion } from './call-frame.js';
import type { Dispatcher } from './dispatcher.js';
import type { Executor } from './executor.js';
import type { Interfaces } from './interfaces.js';
import { KeyTable } from './key-table.js';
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
}

/** The replicated part of a member: what it does with each request in the order, and the reads between them. */
export class StateMachine {
  readonly #tables = { replies: new ReplyTable(), keys: new KeyTable() };
  readonly #setting: MachineSetting;
  #time = 0;

  constructor(setting: MachineSetting) {
    this.#setting = setting;
  }

  apply(request: Request, { position, time }: Delivery, scene: Scene, outlet: Outlet): Promise<unknown> | undefined {
    const table = this.#tables.replies;
    this.#time = time;
    if (request.kind === 'open') {
      const session = `${request.nonce}.${position}`;
      table.open(session, time);
      outlet.send({ kind: 'opened', nonce: request.nonce, session }, true);
    } else if (request.kind === 'close') {
      table.close(request.session);
      outlet.send({ kind: 'ended', session: request.session, first: 0 }, true);
    } else if (request.kind === 'calls') {
      const { batch, floor } = request;
      const session = table.use(request.session, floor, time);
      if (!session) {
        outlet.send({ kind: 'ended', session: request.session, first: batch.first }, true);
      } else if (request.after <= session.last) {
        // Otherwise an earlier batch was lost with a view, and the caller is about to send both again.
        const work = { setting: this.#setting, scene, batch, position, time, outlet };
        return new OrderedBatch(work, this.#tables, request.session, session).run();
      }
    }
    return undefined;
  }

  *save(): Iterable<StateRecord> {
    yield* this.#tables.replies.save();
    yield* this.#tables.keys.save();
  }

  load(record: Exclude<StateRecord, { kind: 'outbound' }>): void {
    if (record.kind === 'key') this.#tables.keys.load(record);
    else this.#tables.replies.load(record);
  }

  /** Runs reads until `full` holds. Returns how many ran. */
  read(batch: Batch, scene: Scene, outlet: Outlet, full: () => boolean): Promise<number> {
    const time = Math.max(this.#time, this.#setting.environment.clock.wallTime());
    return new DirectBatch({ setting: this.#setting, scene, batch, position: 0, time, outlet }).run(full);
  }
}
