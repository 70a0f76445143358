import { deferred, withTimeout } from '../../orb/async/waiting.js';
import type { GroupTarget } from '../../orb/client/group-target.js';
import type { OrbCore } from '../../orb/client/orb-core.js';
import type { Environment, Timer } from '../../orb/environment/environment.js';
import { BAD_INV_ORDER, messageOf, OBJECT_NOT_EXIST, TIMEOUT } from '../../orb/exceptions.js';
import { schemaOf } from '../../orb/marshal/schema.js';
import type { GroupAttributes, GroupServices } from '../../orb/object/group-services.js';
import type { Labels } from '../../orb/object/labels.js';
import { servicesOfServants, type Servant } from '../../orb/object/servant.js';
import type { View } from '../../orb/object/view.js';
import type { MemberReport } from '../../orb/protocol/member-report.js';
import { Recovery } from '../features/durability/recovery.js';
import type { DataFolder } from '../features/durability/storage/data-folder.js';
import { PartitionMerger } from '../features/partitions/partition-merger.js';
import { rejoinInfoOf, type LastMembership } from '../features/partitions/rejoin-info.js';
import { unregister } from '../features/partitions/unregister.js';
import { groupServices } from '../features/services/group-services.js';
import { ServicesMember } from '../features/services/services-member.js';
import { SourceDependency, type SourceDependencyDeps } from '../features/sources/source-dependency.js';
import { processOf } from '../gcs/peers/protocol.js';
import { isQuorate } from '../gcs/quorum.js';
import type { Timing } from '../gcs/timing.js';
import type { GroupView } from '../gcs/view.js';
import { inactivity } from '../policy/activity.js';
import type { ResolvedPolicy } from '../policy/policy.js';
import { QUIESCE_MS } from '../replica/executor.js';
import { Replica } from '../replica/replica.js';
import type { ReplicaEnding } from '../replica/replica-parts.js';
import { probeForExclusion } from './exclusion-probe.js';
import type { LocalNode } from './host.js';
import { JoinProcedure, type IfDead } from './join-procedure.js';
import { MemberStats } from './member-stats.js';
import { RecordPublisher } from './record-publisher.js';
import type { Registry } from './registry.js';
import type { LocalMember, RequestRouter } from './request-router.js';
import { SplitBrainDetector } from './split-brain-detector.js';
import { viewReportOf, type ViewReport } from './view-report.js';

export interface SupervisorDeps {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly orbCore: OrbCore;
  readonly router: RequestRouter;
  readonly target: GroupTarget;
  readonly policy: ResolvedPolicy;
  readonly name: string;
  readonly servant: Servant<unknown>;
  readonly registries: readonly Registry[];
  /** It is closed when the servant has left. */
  readonly folder: DataFolder | undefined;
  readonly checkpointBytes: number;
  readonly labels: Labels;
  /** Only with the policy `source`. */
  readonly source: SourceDependencyDeps['source'] | undefined;
  readonly attributes: GroupAttributes | undefined;
}

const REJOIN_PAUSE_MS = 1000;
const MAX_REJOIN_PAUSE_MS = 30_000;

/** One servant's stay in one group. When the group goes on without it, it joins again as a new member. */
export class MemberSupervisor implements LocalMember {
  replica: Replica | undefined;
  /** The latest view that the servant has had; undefined while it is out. */
  view: View | undefined;
  readonly stats: MemberStats;
  /** Only with the policy `services`. */
  readonly servicesMember: ServicesMember | undefined;
  readonly services: GroupServices;
  readonly #deps: SupervisorDeps;
  readonly #recovery: Recovery | undefined;
  /** Only in a partitionable group. */
  readonly #sides: PartitionMerger | undefined;
  readonly #publisher: RecordPublisher;
  /** Not in a partitionable group, whose sides may all serve. */
  readonly #duplicates: SplitBrainDetector | undefined;
  readonly #cancelled = deferred<never>();
  readonly #ended = deferred();
  #entry: JoinProcedure | undefined;
  #lastMembership: LastMembership | undefined;
  #replicaEnded: Promise<ReplicaEnding> | undefined;
  #lookout: Timer | undefined;
  #leaving: Promise<void> | undefined;

  constructor(deps: SupervisorDeps) {
    const { folder } = deps;
    this.#deps = deps;
    this.stats = new MemberStats(deps.environment, deps.name);
    const rules = deps.policy.services;
    const { source, name: group } = deps;
    const sourceDependency =
      rules &&
      source &&
      new SourceDependency({ ...deps, group, rules, source, standDown: () => this.replica?.leave('for now') });
    this.servicesMember =
      rules && new ServicesMember({ ...deps, group, rules, sourceDependency, leave: () => void this.leave() });
    this.services = groupServices(this, deps.orbCore.parse);
    servicesOfServants.set(deps.servant, this.services);
    this.#recovery = folder && new Recovery({ ...deps, folder });
    this.#sides = deps.policy.activity.partitionable ? new PartitionMerger(deps) : undefined;
    this.#publisher = new RecordPublisher(deps.registries, deps.target.groupId);
    this.#duplicates = this.#sides ? undefined : new SplitBrainDetector(deps, this.#publisher);
  }

  get waiting(): string | undefined {
    return this.#recovery?.waiting;
  }

  get viewReport(): ViewReport | undefined {
    return (this.replica && viewReportOf(this.replica)) ?? this.#recovery?.viewReport;
  }

  hearOf(address: string): void {
    (this.#sides?.detector ?? this.#duplicates)?.hearOf(address);
    if (this.waiting !== undefined || this.#lookout) this.#deps.target.client.contact.learn([address]);
  }

  rescue(lastViewId: number): void {
    const { environment, name } = this.#deps;
    environment.logger.warn(
      { event: 'recovery.rescued', group: name },
      `an operator has given up on the missing members of ${name}`,
    );
    if (this.replica?.installedView) this.replica.giveUpOnMissing(lastViewId);
    else this.#recovery?.rescue();
  }

  unregister(member: string): Promise<void> {
    return unregister(this.#deps.environment.clock, this.replica, member);
  }

  get reference(): string {
    return this.#deps.target.stringify();
  }

  report(): MemberReport {
    const report = this.stats.report(this.waiting === undefined ? this.#entry?.problem : `it is ${this.waiting}`);
    return report.state === 'serving' ? { ...report, reason: this.#duplicates?.finding ?? '' } : report;
  }

  get claiming(): boolean {
    return this.#entry?.claiming ?? false;
  }

  /** Resolves when the servant has left, or the group was destroyed. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  async begin(opening: Promise<LocalNode>, ifDead: IfDead): Promise<void> {
    const { router, target } = this.#deps;
    router.add(target.groupId, this);
    try {
      const node = await Promise.race([opening, this.#cancelled.promise]);
      await this.#enter(node, ifDead);
      this.#warnOfOtherMajority();
      void this.#stay(node);
    } catch (error) {
      await this.leave();
      throw error;
    }
  }

  leave(): Promise<void> {
    return (this.#leaving ??= this.#leave());
  }

  async #leave(): Promise<void> {
    const { environment, timing, router, target, name, folder } = this.#deps;
    const { replica } = this;
    this.#cancelled.reject(new BAD_INV_ORDER(`the servant left ${name} before it had joined`));
    const merging = this.#sides?.stop();
    if (replica && this.#replicaEnded) {
      replica.leave('for good');
      await withTimeout<unknown>(environment.clock, timing.failureTimeoutMs * 4, this.#replicaEnded, () => {
        environment.logger.warn(
          { event: 'member.leave-failed', group: name, reason: replica.blocked },
          'could not leave in good order',
        );
        replica.abort('left', 'it could not leave in good order');
      });
      if (this.servicesMember) await this.servicesMember.deactivate(replica.executor.idle);
      const idle = Promise.all([replica.executor.idle, merging]);
      await withTimeout<unknown>(environment.clock, QUIESCE_MS, idle, () => replica.executor.stop());
      await replica.wal?.close();
    }
    if (replica?.unavailability?.why === 'destroyed')
      await folder
        ?.erase()
        .catch((error: unknown) =>
          environment.logger.warn({ event: 'storage.erase-failed', group: name }, folder.failure(error)),
        );
    await folder?.files.close();
    router.remove(target.groupId, this);
    this.servicesMember?.sourceDependency?.stop();
    this.#ended.resolve();
  }

  /** Each replica of the naming service makes its own reference, whose policy may not be the group's. */
  #warnOfOtherMajority(): void {
    const { environment, policy, name } = this.#deps;
    const { majorityOf } = policy;
    const actual = this.replica?.groupView?.quorum?.size;
    if (majorityOf === undefined || majorityOf === actual) return;
    environment.logger.warn(
      { event: 'group.policy-kept', group: name },
      `the group keeps the policy that it was made with: majorityOf is ${actual ?? 'not set'}`,
    );
  }

  async #stay(node: LocalNode): Promise<void> {
    const { environment, name } = this.#deps;
    for (let pauseMs = REJOIN_PAUSE_MS; ;) {
      const ending = await this.#replicaEnded;
      if (this.#leaving || ending?.why === 'destroyed') return this.leave();
      environment.logger.warn(
        { event: 'member.excluded', group: name, reason: ending?.reason },
        'this member is out, and is joining again',
      );
      try {
        // Only a cast-out empties a group and stays. The last member out has all its state, so it may start it again.
        await this.#enter(node, this.replica?.emptied && this.servicesMember?.sourceDependency ? 'restart' : 'wait');
        pauseMs = REJOIN_PAUSE_MS;
      } catch (error) {
        if (error instanceof OBJECT_NOT_EXIST || error instanceof BAD_INV_ORDER) return this.leave();
        // One that has seceded must run its calls to the end.
        if (!this.#sides?.parted) this.replica?.abort('refused', messageOf(error));
        environment.logger.warn({ event: 'member.rejoin-failed', group: name }, messageOf(error));
        await withTimeout(environment.clock, pauseMs, this.#ended.promise, () => undefined);
        pauseMs = Math.min(pauseMs * 2, MAX_REJOIN_PAUSE_MS);
      }
    }
  }

  #enter(node: LocalNode, ifDead: IfDead): Promise<void> {
    const { environment, orbCore, target, name, registries } = this.#deps;
    const cancelled = this.#cancelled.promise;
    const attempt = (start: (replica: Replica) => void): Promise<ReplicaEnding | undefined> =>
      this.#attempt(node, start);
    const recovery = this.#recovery;
    this.#entry = new JoinProcedure({
      environment,
      orbCore,
      target,
      name,
      registries,
      ifDead,
      cancelled,
      attempt,
      recovery,
      acquaintances: this.#lastMembership?.view.members.map(({ id }) => processOf(id)) ?? [],
      sourceDependency: this.servicesMember?.sourceDependency,
      ...node,
    });
    return this.#sides?.parted ? this.#sides.remerge(this.#entry) : this.#entry.run();
  }

  async #attempt({ toolkit }: LocalNode, start: (replica: Replica) => void): Promise<ReplicaEnding | undefined> {
    const { environment, orbCore, target, name, servant } = this.#deps;
    // A call or a set_state of the last replica may still be at work on the servant.
    await withTimeout(environment.clock, QUIESCE_MS, this.replica?.executor.idle ?? Promise.resolve(), () => {
      throw new TIMEOUT(`could not join ${name}: an earlier call or set_state of the servant has not ended`);
    });
    const storage = await this.#recovery?.storage();
    if (this.#leaving) return this.#cancelled.promise;
    const { policy } = this.#deps;
    const background = policy.sticky ? rejoinInfoOf(this.#lastMembership, this.#sides?.parted ?? false, storage) : {};
    const joined = deferred<undefined>();
    const ended = deferred<ReplicaEnding>();
    const replica: Replica = new Replica({
      environment,
      toolkit,
      group: { groupId: target.groupId, name },
      servant,
      storage,
      schema: schemaOf(servant.$interface),
      labels: { ...this.#deps.labels, ...this.servicesMember?.labels, ...background, folder: storage?.folderId },
      servicesMember: this.servicesMember,
      parse: orbCore.parse,
      coordinated: policy.replication === 'coordinator-cohort',
      partitionable: this.#sides !== undefined,
      inactivity: ({ members }) => inactivity(policy.activity, members),
      events: {
        seated: (view) => {
          this.stats.onView(view);
          this.#reviewLookout(replica);
        },
        installed: (view) => this.#onInstalled(view, replica),
        reached: (view) => {
          if (replica.installedView) this.view = view;
          joined.resolve(undefined);
        },
        progressed: () => this.#entry?.onProgress(),
        entering: () => this.#sides?.offer(replica) ?? this.#entry?.enlisted ?? Promise.resolve(undefined),
        blockedChanged: () => this.#onBlockedChanged(replica),
        ended: (ending) => {
          this.stats.onEnded(ending);
          this.servicesMember?.onEnded(ending);
          this.#sides?.onEnded(ending, replica);
          this.#onEnded(ending, replica);
          ended.resolve(ending);
        },
      },
    });
    this.replica = replica;
    this.stats.follow(replica);
    this.#replicaEnded = ended.promise;
    start(replica);
    return Promise.race([joined.promise, ended.promise]);
  }

  #onInstalled(view: GroupView, replica: Replica): void {
    const { target } = this.#deps;
    target.client.contact.follow(view.members.map(({ address }) => address));
    this.#recovery?.onEntered();
    this.#lastMembership = { view, self: replica.id };
    this.#sides?.review(replica);
    this.#publisher.onView(view, replica);
    this.#duplicates?.review(replica);
  }

  #onEnded({ members = [], slowDisk = false }: ReplicaEnding, replica: Replica): void {
    const { router, target } = this.#deps;
    const { groupView, unavailability } = replica;
    this.view = undefined;
    this.#reviewLookout(replica);
    if (replica.wal?.used) this.#recovery?.onFolderChanged(replica.settled);
    target.client.contact.follow(members.map(({ address }) => address));
    if (unavailability && groupView) router.leaveTombstone(target.groupId, unavailability);
    if (this.#recovery) this.#recovery.slowDisk ||= slowDisk;
    this.#publisher.onEnded(replica);
    this.#duplicates?.review(replica);
  }

  #onBlockedChanged(replica: Replica): void {
    const { environment, name } = this.#deps;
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
    const { installedView, blocked } = replica;
    const needed = installedView && !this.#sides && (blocked !== undefined || !isQuorate(installedView));
    this.#lookout?.cancel();
    this.#lookout = needed ? probeForExclusion(this.#deps, replica) : undefined;
  }
}
