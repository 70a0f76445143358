import { Backoff } from '../../orb/async/backoff.js';
import { deferred, withTimeout } from '../../orb/async/waiting.js';
import { BAD_INV_ORDER, messageOf, OBJECT_NOT_EXIST } from '../../orb/exceptions.js';
import { schemaOf } from '../../orb/marshal/schema.js';
import type { Labels } from '../../orb/object/labels.js';
import { servicesOfServants } from '../../orb/object/servant.js';
import type { Member, View } from '../../orb/object/view.js';
import type { Counts, MemberReport } from '../../orb/protocol/member-report.js';
import type { GroupView } from '../gcs/view.js';
import { QUIESCE_MS } from '../replica/executor.js';
import { Replica, type ReplicaEvents } from '../replica/replica.js';
import type { ReplicaEnding } from '../replica/replica-status.js';
import { ExclusionProbe } from './exclusion-probe.js';
import type { MemberContext, MemberExtension, MemberFeatures } from './extension.js';
import { JoinProcedure, type IfDead, type NewReplica } from './join-procedure.js';
import type { LocalNode } from './local-node.js';
import { MemberStats } from './member-stats.js';
import { RecordPublisher } from './record-publisher.js';
import type { LocalMember, RequestRouter } from './request-router.js';
import { SplitBrainDetector } from './split-brain-detector.js';
import { viewReportOf, type ViewReport } from './view-report.js';

export interface SupervisorDeps extends MemberContext {
  readonly router: RequestRouter;
  readonly features: MemberFeatures;
  readonly memberName: string | undefined;
}

/**
 * Keeps one servant in one group, from `join` until it has left. It has one replica at a time. When the group goes on
 * without that replica, the servant joins again with a new one.
 */
export class MemberSupervisor implements LocalMember {
  /** The latest replica, which may have ended. */
  replica: Replica | undefined;
  /** The latest view that the servant has had. Undefined while it is out of the group. */
  view: View | undefined;
  readonly name: string;
  readonly requests: MemberFeatures['requests'];
  readonly #deps: SupervisorDeps;
  readonly #stats: MemberStats;
  readonly #splitBrain: SplitBrainDetector | undefined;
  readonly #extensions: readonly MemberExtension[];
  readonly #cancelled = deferred<never>();
  readonly #ended = deferred();
  #join: JoinProcedure | undefined;
  #lastView: GroupView | undefined;
  #replicaEnded: Promise<ReplicaEnding> | undefined;
  #leaving: Promise<void> | undefined;

  constructor(deps: SupervisorDeps) {
    const { features, policy } = (this.#deps = deps);
    this.name = deps.name;
    this.requests = features.requests;
    this.#stats = new MemberStats(deps.environment, deps.name);
    const publisher = new RecordPublisher(deps.registries, deps.target.groupId);
    // Every partition of a partitionable group may serve, so such a group has no split brain and excludes no member.
    this.#splitBrain = policy.activity.partitionable ? undefined : new SplitBrainDetector(deps, publisher);
    const monitors = this.#splitBrain ? [new ExclusionProbe(deps, features.extensions), this.#splitBrain] : [];
    this.#extensions = [this.#stats, ...features.extensions, publisher, ...monitors];
    servicesOfServants.set(deps.servant, features.api.services);
  }

  /** Resolves when the servant has left, or the group was destroyed. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  /** Resolves once the servant has had its first view. */
  async start(opening: Promise<LocalNode>, ifDead: IfDead): Promise<void> {
    this.#deps.router.add(this.#deps.target.groupId, this);
    try {
      const node = await Promise.race([opening, this.#cancelled.promise]);
      await this.#runJoin(node, ifDead);
      void this.#rejoinWhenExcluded(node);
    } catch (error) {
      await this.leave();
      throw error;
    }
  }

  leave(): Promise<void> {
    return (this.#leaving ??= this.#leave());
  }

  async #rejoinWhenExcluded(node: LocalNode): Promise<void> {
    const { environment, name, policy } = this.#deps;
    const { clock, random, logger } = environment;
    const backoff = new Backoff(random, { firstMs: 1000, maxMs: 30_000 });
    for (;;) {
      const ending = await this.#replicaEnded;
      if (this.#leaving || ending?.why === 'destroyed') return this.leave();
      logger.warn(
        { event: 'member.excluded', group: name, reason: ending?.reason },
        'this member is no longer in the group, and is joining it again',
      );
      try {
        // The last member to be cast out of a target group has all the group's state, so it may start the group again.
        await this.#runJoin(node, this.replica?.emptied && policy.source !== undefined ? 'restart' : 'wait');
        backoff.reset();
      } catch (error) {
        if (error instanceof OBJECT_NOT_EXIST || error instanceof BAD_INV_ORDER) return this.leave();
        // An extension that has its own way to rejoin needs the last replica to finish its calls.
        if (!this.#fromExtensions('rejoin')) this.replica?.abort('refused', messageOf(error));
        logger.warn({ event: 'member.rejoin-failed', group: name }, messageOf(error));
        await withTimeout(clock, backoff.nextDelayMs(), this.ended, () => undefined);
      }
    }
  }

  #runJoin(node: LocalNode, ifDead: IfDead): Promise<void> {
    const join = (this.#join = new JoinProcedure({
      ...this.#deps,
      node,
      ifDead,
      extensions: this.#extensions,
      lastView: this.#lastView,
      cancelled: this.#cancelled.promise,
      servantIdle: () => this.replica?.executor.idle ?? Promise.resolve(),
      newReplica: (onProgress) => this.#newReplica(node, onProgress),
    }));
    return this.#fromExtensions('rejoin')?.(join) ?? join.run();
  }

  #newReplica({ toolkit }: LocalNode, onProgress: () => void): NewReplica {
    const { environment, orbCore, router, target, name, policy, servant, features, memberName } = this.#deps;
    if (this.#leaving) throw this.#leftBeforeJoining();
    const extensions = this.#extensions;
    const follow = (members: readonly Member[] = []): void =>
      target.client.contact.follow(members.map(({ address }) => address));
    const [outcome, ended] = [deferred<ReplicaEnding | undefined>(), deferred<ReplicaEnding>()];
    const events: ReplicaEvents = {
      onProgress,
      onView: (view) => extensions.forEach((extension) => extension.onView?.(replica, view)),
      onViewStored: (view) => {
        this.#lastView = view;
        follow(view.members);
        for (const extension of extensions) extension.onViewStored?.(replica, view);
      },
      onViewReached: (view) => {
        if (replica.installedView) this.view = view;
        outcome.resolve(undefined);
      },
      onBlockedChanged: () => extensions.forEach((extension) => extension.onBlockedChanged?.(replica)),
      onEnded: (ending) => {
        const { groupView, unavailability } = replica;
        this.view = undefined;
        follow(ending.members);
        if (unavailability && groupView) router.leaveTombstone(target.groupId, unavailability);
        for (const extension of extensions) extension.onEnded?.(replica, ending);
        ended.resolve(ending);
        outcome.resolve(ending);
      },
    };
    const replica: Replica = new Replica({
      environment,
      toolkit,
      group: { groupId: target.groupId, name },
      servant,
      parse: orbCore.parse,
      schema: schemaOf(servant.$interface),
      labels: extensions.reduce<Labels>((all, { labels }) => ({ ...all, ...labels }), { name: memberName }),
      activity: policy.activity,
      extend: features.extendReplica,
      events,
    });
    this.replica = replica;
    this.#replicaEnded = ended.promise;
    this.#stats.follow(replica);
    return { replica, outcome: outcome.promise };
  }

  async #leave(): Promise<void> {
    const { environment, timing, router, target, name } = this.#deps;
    const { clock, logger } = environment;
    const { replica } = this;
    this.#cancelled.reject(this.#leftBeforeJoining());
    const otherWork = this.#extensions.flatMap((extension) => extension.onLeaving?.() ?? []);
    if (replica && this.#replicaEnded) {
      replica.leave('for good');
      await withTimeout<unknown>(clock, timing.failureTimeoutMs * 4, this.#replicaEnded, () => {
        const reason = replica.channel.blocked;
        logger.warn(
          { event: 'member.leave-failed', group: name, reason },
          'this member could not leave gracefully, so the other members will treat it as crashed',
        );
        replica.abort('left', 'it could not leave gracefully');
      });
      for (const extension of this.#extensions) if (extension.afterLeave) await extension.afterLeave(replica);
      const idle = Promise.all([replica.executor.idle, ...otherWork]);
      await withTimeout<unknown>(clock, QUIESCE_MS, idle, () => replica.executor.stop());
    }
    for (const extension of this.#extensions) await extension.close?.(replica?.ending?.why === 'destroyed');
    router.remove(target.groupId, this);
    this.#ended.resolve();
  }

  #leftBeforeJoining(): BAD_INV_ORDER {
    return new BAD_INV_ORDER(`the servant left ${this.name} before it had joined`);
  }

  #fromExtensions<K extends keyof MemberExtension>(key: K): MemberExtension[K] | undefined {
    return this.#extensions.find((extension) => extension[key] !== undefined)?.[key];
  }

  // For control requests.

  get reference(): string {
    return this.#deps.target.stringify();
  }

  get counts(): Counts {
    return this.#stats.counts;
  }

  get bootstrapping(): boolean {
    return this.#join?.bootstrapping ?? false;
  }

  get waiting(): string | undefined {
    return this.#fromExtensions('waiting');
  }

  get viewReport(): ViewReport | undefined {
    return (this.replica && viewReportOf(this.replica)) ?? this.#fromExtensions('viewReport');
  }

  report(): MemberReport {
    const report = this.#stats.report(this.waiting === undefined ? this.#join?.problem : `it is ${this.waiting}`);
    return report.state === 'serving' ? { ...report, reason: this.#splitBrain?.warning ?? '' } : report;
  }

  onAskedBy(address: string): void {
    for (const extension of this.#extensions) extension.onAskedBy?.(address);
  }

  rescue(lastViewId: number): void {
    const { environment, name } = this.#deps;
    environment.logger.warn(
      { event: 'recovery.rescued', group: name },
      `an operator has given up on the missing members of ${name}`,
    );
    if (this.replica?.installedView) this.replica.channel.giveUpOnMissing(lastViewId);
    else for (const extension of this.#extensions) extension.rescue?.();
  }
}
