import type { GroupTarget } from '../../orb/calls/group-target.js';
import type { MemberReport } from '../../orb/calls/inspection.js';
import type { Environment, Timer } from '../../orb/environment.js';
import { BAD_INV_ORDER, messageOf, OBJECT_NOT_EXIST, TIMEOUT } from '../../orb/exceptions.js';
import type { GroupAttributes, GroupServices } from '../../orb/group-services.js';
import type { Labels } from '../../orb/labels.js';
import type { Broker } from '../../orb/orb.js';
import { servicesOfServants, type Servant } from '../../orb/servant.js';
import { schemaOf } from '../../orb/types/schema.js';
import type { View } from '../../orb/view.js';
import { deferred, within } from '../../orb/waiting.js';
import { Logbook } from '../inspection/logbook.js';
import { QUIESCE_MS } from '../replica/executor.js';
import type { ReplicaEnding } from '../replica/replica-parts.js';
import { Replica } from '../replica/replica.js';
import { groupServices } from '../services/group-services.js';
import { Mandate } from '../services/mandate.js';
import { rulesOf } from '../services/rules.js';
import { Tether, type TetherSetting } from '../sources/tether.js';
import type { DataFolder } from '../storage/data-folder.js';
import type { GroupView } from '../toolkit/adaptor.js';
import { isQuorate } from '../toolkit/membership/quorum.js';
import { processOf } from '../toolkit/peers/protocol.js';
import type { Timing } from '../toolkit/timing.js';
import { criteriaOf, inactivity, isSticky } from './activity.js';
import { backgroundOf, type LastSeat } from './background.js';
import { DuplicateWatch } from './duplicate-watch.js';
import { Entry, type IfDead } from './entry.js';
import type { FrontDesk, Tenant } from './front-desk.js';
import type { Premises } from './host.js';
import { lookOut } from './lookout.js';
import { parsePolicy } from './policy.js';
import { Publisher } from './publishing.js';
import { Recovery } from './recovery.js';
import type { Registry } from './registry.js';
import { Sides } from './sides.js';
import { strikeOff } from './strike-off.js';
import { testimonyOf, type Testimony } from './testimony.js';

export interface TenancySetting {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly broker: Broker;
  readonly desk: FrontDesk;
  readonly target: GroupTarget;
  readonly name: string;
  readonly servant: Servant<unknown>;
  readonly registries: readonly Registry[];
  /** It is closed when the servant has left. */
  readonly folder: DataFolder | undefined;
  readonly checkpointBytes: number;
  readonly labels: Labels;
  /** Only with the policy `source`. */
  readonly source: TetherSetting['source'] | undefined;
  readonly attributes: GroupAttributes | undefined;
}

const REJOIN_PAUSE_MS = 1000;
const MAX_REJOIN_PAUSE_MS = 30_000;

/** One servant's stay in one group. When the group goes on without it, it joins again as a new member. */
export class Tenancy implements Tenant {
  replica: Replica | undefined;
  /** The latest view that the servant has had; undefined while it is out. */
  view: View | undefined;
  readonly logbook: Logbook;
  /** Only with the policy `services`. */
  readonly mandate: Mandate | undefined;
  readonly services: GroupServices;
  readonly #setting: TenancySetting;
  readonly #recovery: Recovery | undefined;
  /** Only in a partitionable group. */
  readonly #sides: Sides | undefined;
  readonly #publisher: Publisher;
  /** Not in a partitionable group, whose sides may all serve. */
  readonly #duplicates: DuplicateWatch | undefined;
  readonly #cancelled = deferred<never>();
  readonly #ended = deferred();
  #entry: Entry | undefined;
  #lastSeat: LastSeat | undefined;
  #replicaEnded: Promise<ReplicaEnding> | undefined;
  #lookout: Timer | undefined;
  #leaving: Promise<void> | undefined;

  constructor(setting: TenancySetting) {
    const { folder } = setting;
    this.#setting = setting;
    this.logbook = new Logbook(setting.environment, setting.name);
    const rules = rulesOf(parsePolicy(setting.target.policy).services);
    const { source, name: group } = setting;
    const tether =
      rules &&
      source &&
      new Tether({ ...setting, group, rules, source, standDown: () => this.replica?.leave('for now') });
    this.mandate = rules && new Mandate({ ...setting, group, rules, tether, leave: () => void this.leave() });
    this.services = groupServices(this, setting.broker.parse);
    servicesOfServants.set(setting.servant, this.services);
    this.#recovery = folder && new Recovery({ ...setting, folder });
    this.#sides = criteriaOf(parsePolicy(setting.target.policy)).partitionable ? new Sides(setting) : undefined;
    this.#publisher = new Publisher(setting.registries, setting.target.groupId);
    this.#duplicates = this.#sides ? undefined : new DuplicateWatch(setting, this.#publisher);
  }

  get waiting(): string | undefined {
    return this.#recovery?.waiting;
  }

  get testimony(): Testimony | undefined {
    return (this.replica && testimonyOf(this.replica)) ?? this.#recovery?.testimony;
  }

  hearOf(address: string): void {
    (this.#sides?.scout ?? this.#duplicates)?.hearOf(address);
    if (this.waiting !== undefined || this.#lookout) this.#setting.target.route.contact.learn([address]);
  }

  rescue(lastViewId: number): void {
    const { environment, name } = this.#setting;
    environment.logger.warn(
      { event: 'recovery.rescued', group: name },
      `an operator has given up on the missing members of ${name}`,
    );
    if (this.replica?.seat) this.replica.giveUpOnMissing(lastViewId);
    else this.#recovery?.rescue();
  }

  unregister(member: string): Promise<void> {
    return strikeOff(this.#setting.environment.clock, this.replica, member);
  }

  get reference(): string {
    return this.#setting.target.stringify();
  }

  report(): MemberReport {
    const report = this.logbook.report(this.waiting === undefined ? this.#entry?.trouble : `it is ${this.waiting}`);
    return report.state === 'serving' ? { ...report, reason: this.#duplicates?.finding ?? '' } : report;
  }

  get claiming(): boolean {
    return this.#entry?.claiming ?? false;
  }

  /** Resolves when the servant has left, or the group was destroyed. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  async begin(opening: Promise<Premises>, ifDead: IfDead): Promise<void> {
    const { desk, target } = this.#setting;
    desk.add(target.groupId, this);
    try {
      const premises = await Promise.race([opening, this.#cancelled.promise]);
      await this.#enter(premises, ifDead);
      this.#warnOfOtherMajority();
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
    const { environment, timing, desk, target, name, folder } = this.#setting;
    const { replica } = this;
    this.#cancelled.reject(new BAD_INV_ORDER(`the servant left ${name} before it had joined`));
    const merging = this.#sides?.stop();
    if (replica && this.#replicaEnded) {
      replica.leave('for good');
      await within<unknown>(environment.clock, timing.failureTimeoutMs * 4, this.#replicaEnded, () => {
        environment.logger.warn(
          { event: 'member.leave-failed', group: name, reason: replica.blocked },
          'could not leave in good order',
        );
        replica.abort('left', 'it could not leave in good order');
      });
      if (this.mandate) await this.mandate.deactivate(replica.executor.idle);
      const idle = Promise.all([replica.executor.idle, merging]);
      await within<unknown>(environment.clock, QUIESCE_MS, idle, () => replica.executor.stop());
      await replica.archive?.close();
    }
    if (replica?.unavailability?.why === 'destroyed')
      await folder
        ?.erase()
        .catch((error: unknown) =>
          environment.logger.warn({ event: 'storage.erase-failed', group: name }, folder.failure(error)),
        );
    await folder?.files.close();
    desk.remove(target.groupId, this);
    this.mandate?.tether?.stop();
    this.#ended.resolve();
  }

  /** Each replica of the naming service makes its own reference, whose policy may not be the group's. */
  #warnOfOtherMajority(): void {
    const { environment, target, name } = this.#setting;
    const { majorityOf } = parsePolicy(target.policy);
    const actual = this.replica?.groupView?.quorum?.size;
    if (majorityOf === undefined || majorityOf === actual) return;
    environment.logger.warn(
      { event: 'group.policy-kept', group: name },
      `the group keeps the policy that it was made with: majorityOf is ${actual ?? 'not set'}`,
    );
  }

  async #stay(premises: Premises): Promise<void> {
    const { environment, name } = this.#setting;
    for (let pauseMs = REJOIN_PAUSE_MS; ;) {
      const ending = await this.#replicaEnded;
      if (this.#leaving || ending?.why === 'destroyed') return this.leave();
      environment.logger.warn(
        { event: 'member.excluded', group: name, reason: ending?.reason },
        'this member is out, and is joining again',
      );
      try {
        // Only a cast-out empties a group and stays. The last member out has all its state, so it may start it again.
        await this.#enter(premises, this.replica?.emptied && this.mandate?.tether ? 'restart' : 'wait');
        pauseMs = REJOIN_PAUSE_MS;
      } catch (error) {
        if (error instanceof OBJECT_NOT_EXIST || error instanceof BAD_INV_ORDER) return this.leave();
        // One that has seceded must run its calls to the end.
        if (!this.#sides?.parted) this.replica?.abort('refused', messageOf(error));
        environment.logger.warn({ event: 'member.rejoin-failed', group: name }, messageOf(error));
        await within(environment.clock, pauseMs, this.#ended.promise, () => undefined);
        pauseMs = Math.min(pauseMs * 2, MAX_REJOIN_PAUSE_MS);
      }
    }
  }

  #enter(premises: Premises, ifDead: IfDead): Promise<void> {
    const { environment, broker, target, name, registries } = this.#setting;
    const cancelled = this.#cancelled.promise;
    const attempt = (start: (replica: Replica) => void): Promise<ReplicaEnding | undefined> =>
      this.#attempt(premises, start);
    const recovery = this.#recovery;
    this.#entry = new Entry({
      environment,
      broker,
      target,
      name,
      registries,
      ifDead,
      cancelled,
      attempt,
      recovery,
      acquaintances: this.#lastSeat?.view.members.map(({ id }) => processOf(id)) ?? [],
      tether: this.mandate?.tether,
      ...premises,
    });
    return this.#sides?.parted ? this.#sides.resettle(this.#entry) : this.#entry.run();
  }

  async #attempt({ toolkit }: Premises, start: (replica: Replica) => void): Promise<ReplicaEnding | undefined> {
    const { environment, broker, target, name, servant } = this.#setting;
    // A call or a set_state of the last replica may still be at work on the servant.
    await within(environment.clock, QUIESCE_MS, this.replica?.executor.idle ?? Promise.resolve(), () => {
      throw new TIMEOUT(`could not join ${name}: an earlier call or set_state of the servant has not ended`);
    });
    const storage = await this.#recovery?.storage();
    if (this.#leaving) return this.#cancelled.promise;
    const policy = parsePolicy(target.policy);
    const background = isSticky(policy) ? backgroundOf(this.#lastSeat, this.#sides?.parted ?? false, storage) : {};
    const joined = deferred<undefined>();
    const ended = deferred<ReplicaEnding>();
    const replica: Replica = new Replica({
      environment,
      toolkit,
      group: { groupId: target.groupId, name },
      servant,
      storage,
      schema: schemaOf(servant.$interface),
      labels: { ...this.#setting.labels, ...this.mandate?.labels, ...background, folder: storage?.folderId },
      mandate: this.mandate,
      parse: broker.parse,
      coordinated: policy.replication === 'coordinator-cohort',
      partitionable: this.#sides !== undefined,
      inactivity: ({ members }) => inactivity(criteriaOf(policy), members),
      events: {
        seated: (view) => {
          this.logbook.onView(view);
          this.#reviewLookout(replica);
        },
        installed: (view) => this.#onInstalled(view, replica),
        reached: (view) => {
          if (replica.seat) this.view = view;
          joined.resolve(undefined);
        },
        progressed: () => this.#entry?.onProgress(),
        entering: () => this.#sides?.offer(replica) ?? this.#entry?.enlisted ?? Promise.resolve(undefined),
        blockedChanged: () => this.#onBlockedChanged(replica),
        ended: (ending) => {
          this.logbook.onEnded(ending);
          this.mandate?.onEnded(ending);
          this.#sides?.onEnded(ending, replica);
          this.#onEnded(ending, replica);
          ended.resolve(ending);
        },
      },
    });
    this.replica = replica;
    this.logbook.follow(replica);
    this.#replicaEnded = ended.promise;
    start(replica);
    return Promise.race([joined.promise, ended.promise]);
  }

  #onInstalled(view: GroupView, replica: Replica): void {
    const { target } = this.#setting;
    target.route.contact.follow(view.members.map(({ address }) => address));
    this.#recovery?.onEntered();
    this.#lastSeat = { view, self: replica.id };
    this.#sides?.review(replica);
    this.#publisher.onView(view, replica);
    this.#duplicates?.review(replica);
  }

  #onEnded({ members = [], slowDisk = false }: ReplicaEnding, replica: Replica): void {
    const { desk, target } = this.#setting;
    const { groupView, unavailability } = replica;
    this.view = undefined;
    this.#reviewLookout(replica);
    if (replica.archive?.used) this.#recovery?.onFolderChanged(replica.settled);
    target.route.contact.follow(members.map(({ address }) => address));
    if (unavailability && groupView) desk.leaveTrace(target.groupId, unavailability);
    if (this.#recovery) this.#recovery.slowDisk ||= slowDisk;
    this.#publisher.onEnded(replica);
    this.#duplicates?.review(replica);
  }

  #onBlockedChanged(replica: Replica): void {
    const { environment, name } = this.#setting;
    this.#reviewLookout(replica);
    this.#sides?.review(replica);
    if (replica.blocked === undefined)
      return environment.logger.info({ event: 'member.serving', group: name }, 'this member serves again');
    environment.logger.warn(
      { event: 'member.cut-off', group: name, reason: replica.blocked },
      'this member is cut off, and refuses calls',
    );
  }

  #reviewLookout(replica: Replica): void {
    const { seat, blocked } = replica;
    const needed = seat && !this.#sides && (blocked !== undefined || !isQuorate(seat));
    this.#lookout?.cancel();
    this.#lookout = needed ? lookOut(this.#setting, replica) : undefined;
  }
}
