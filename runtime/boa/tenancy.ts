import type { GroupTarget } from '../../orb/calls/group-target.js';
import type { Environment, Timer } from '../../orb/environment.js';
import { BAD_INV_ORDER, messageOf, OBJECT_NOT_EXIST, TIMEOUT } from '../../orb/exceptions.js';
import type { Broker } from '../../orb/orb.js';
import type { Servant } from '../../orb/servant.js';
import { schemaOf } from '../../orb/types/schema.js';
import type { View } from '../../orb/view.js';
import { deferred, within } from '../../orb/waiting.js';
import { Replica, type ReplicaEnding } from '../replica/replica.js';
import type { GroupView } from '../toolkit/adaptor.js';
import { processOf } from '../toolkit/peers/protocol.js';
import type { Timing } from '../toolkit/timing.js';
import { Entry, type IfDead } from './entry.js';
import type { FrontDesk, Tenant } from './front-desk.js';
import type { Premises } from './host.js';
import type { Registry } from './registry.js';
import { survey } from './survey.js';

export interface TenancySetting {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly broker: Broker;
  readonly desk: FrontDesk;
  readonly target: GroupTarget;
  readonly name: string;
  readonly servant: Servant<unknown>;
  readonly registries: readonly Registry[];
}

/** How long a servant's running call may delay its leaving, or its joining again. */
const QUIESCE_MS = 10_000;
const REJOIN_PAUSE_MS = 1000;

/** One servant's stay in one group. When the group goes on without it, it joins again as a new member. */
export class Tenancy implements Tenant {
  replica: Replica | undefined;
  /** The latest view that the servant has had; undefined while it is out. */
  view: View | undefined;
  readonly #setting: TenancySetting;
  readonly #cancelled = deferred<never>();
  readonly #ended = deferred();
  #entry: Entry | undefined;
  #replicaEnded: Promise<ReplicaEnding> | undefined;
  #lookout: Timer | undefined;
  #leaving: Promise<void> | undefined;

  constructor(setting: TenancySetting) {
    this.#setting = setting;
  }

  get claiming(): boolean {
    return this.#entry?.claiming ?? false;
  }

  /** Resolves when the servant has left, or the group was destroyed. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  /** `found` starts the group with no more ado, for a caller that knows it to be new. */
  async begin(opening: Promise<Premises>, how: IfDead | 'found'): Promise<void> {
    const { desk, target } = this.#setting;
    desk.add(target.groupId, this);
    try {
      const premises = await Promise.race([opening, this.#cancelled.promise]);
      if (how === 'found') await this.#attempt(premises, (replica) => replica.found(1));
      else await this.#enter(premises, how);
      void this.#stay(premises);
    } catch (error) {
      await this.leave();
      throw error;
    }
  }

  leave(): Promise<void> {
    return (this.#leaving ??= this.#leave());
  }

  async #leave(): Promise<void> {
    const { environment, timing, desk, target, name } = this.#setting;
    const { replica } = this;
    this.#cancelled.reject(new BAD_INV_ORDER(`the servant left ${name} before it had joined`));
    if (replica && this.#replicaEnded) {
      replica.leave();
      await within<unknown>(environment.clock, timing.failureTimeoutMs * 4, this.#replicaEnded, () => {
        environment.logger.warn({ group: name, reason: replica.blocked }, 'could not leave in good order');
        replica.abort('left', 'it could not leave in good order');
      });
      await within(environment.clock, QUIESCE_MS, replica.executor.idle, () => replica.executor.stop());
    }
    desk.remove(target.groupId, this);
    this.#ended.resolve();
  }

  async #stay(premises: Premises): Promise<void> {
    const { environment, name } = this.#setting;
    for (;;) {
      const ending = await this.#replicaEnded;
      if (this.#leaving || ending?.why === 'destroyed') return this.leave();
      environment.logger.warn({ group: name, reason: ending?.reason }, 'this member is out, and is joining again');
      try {
        await this.#enter(premises, 'wait');
      } catch (error) {
        if (error instanceof OBJECT_NOT_EXIST || error instanceof BAD_INV_ORDER) return this.leave();
        this.replica?.abort('refused', messageOf(error));
        environment.logger.warn({ group: name }, messageOf(error));
        await within(environment.clock, REJOIN_PAUSE_MS, this.#ended.promise, () => undefined);
      }
    }
  }

  #enter(premises: Premises, ifDead: IfDead): Promise<void> {
    const { environment, broker, target, name, registries } = this.#setting;
    const cancelled = this.#cancelled.promise;
    const attempt = (start: (replica: Replica) => void): Promise<ReplicaEnding | undefined> =>
      this.#attempt(premises, start);
    this.#entry = new Entry({ environment, broker, target, name, registries, ifDead, cancelled, attempt, ...premises });
    return this.#entry.run();
  }

  async #attempt({ toolkit }: Premises, start: (replica: Replica) => void): Promise<ReplicaEnding | undefined> {
    const { environment, broker, target, name, servant } = this.#setting;
    // A call or a set_state of the last replica may still be at work on the servant.
    await within(environment.clock, QUIESCE_MS, this.replica?.executor.idle ?? Promise.resolve(), () => {
      throw new TIMEOUT(`could not join ${name}: an earlier call or set_state of the servant has not ended`);
    });
    if (this.#leaving) return this.#cancelled.promise;
    const joined = deferred<undefined>();
    const ended = deferred<ReplicaEnding>();
    const replica: Replica = new Replica({
      environment,
      toolkit,
      group: { groupId: target.groupId, name },
      servant,
      schema: schemaOf(servant.$interface),
      parse: broker.parse,
      events: {
        installed: (view) => this.#onInstalled(view, replica),
        reached: (view) => {
          if (!replica.unavailability) this.view = view;
          joined.resolve(undefined);
        },
        progressed: () => this.#entry?.onProgress(),
        entering: () => this.#entry?.enlisted ?? Promise.resolve(undefined),
        blockedChanged: () => this.#onBlockedChanged(replica),
        ended: (ending) => {
          this.#onEnded(ending, replica);
          ended.resolve(ending);
        },
      },
    });
    this.replica = replica;
    this.#replicaEnded = ended.promise;
    start(replica);
    return Promise.race([joined.promise, ended.promise]);
  }

  #onInstalled({ id, members }: GroupView, replica: Replica): void {
    const { target, registries } = this.#setting;
    const addresses = members.map(({ address }) => address);
    target.route.contact.follow(addresses);
    if (members[0]?.id !== replica.id) return;
    const processes = members.map((member) => ({ address: member.address, process: processOf(member.id) }));
    for (const registry of registries) registry.publish(target.groupId, id, processes, true);
  }

  #onEnded({ members = [] }: ReplicaEnding, replica: Replica): void {
    const { desk, target, registries } = this.#setting;
    const { groupView, unavailability } = replica;
    this.view = undefined;
    this.#lookout?.cancel();
    target.route.contact.follow(members.map(({ address }) => address));
    if (unavailability && groupView) desk.leaveTrace(target.groupId, unavailability);
    if (groupView?.members[0]?.id !== replica.id) return;
    for (const registry of registries) {
      // The last member out says so, since no other host could ever prove it dead.
      if (replica.emptied) registry.publish(target.groupId, groupView.id + 1, [], false);
      else registry.withdraw(target.groupId);
    }
  }

  #onBlockedChanged(replica: Replica): void {
    const { environment, name } = this.#setting;
    this.#lookout?.cancel();
    if (replica.blocked === undefined) return environment.logger.info({ group: name }, 'this member serves again');
    environment.logger.warn({ group: name, reason: replica.blocked }, 'this member is cut off, and refuses calls');
    this.#lookOut(replica);
  }

  /** While a member is cut off, all those that it knows may be replaced. Then only a search can tell it that it is out. */
  #lookOut(replica: Replica): void {
    const { environment, timing, broker, target, registries } = this.#setting;
    const look = async (): Promise<void> => {
      const finding = await survey(broker, target.groupId, target.route.contact.addresses, registries);
      if (this.#lookout !== timer || replica.blocked === undefined) return;
      const known = replica.groupView?.id ?? 0;
      if (finding.kind === 'destroyed') {
        replica.abort('destroyed', 'the group was destroyed');
      } else if (
        finding.kind === 'serving' &&
        finding.viewId > known &&
        finding.members.every(({ id }) => id !== replica.id)
      ) {
        target.route.contact.follow(finding.members.map(({ address }) => address));
        replica.abort('excluded', `the group has gone on to view ${finding.viewId}`);
      } else {
        this.#lookOut(replica);
      }
    };
    const timer = environment.clock.after(timing.failureTimeoutMs, () => void look());
    this.#lookout = timer;
  }
}
