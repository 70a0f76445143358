import { Backoff } from '../../../orb/async/backoff.js';
import { withTimeout } from '../../../orb/async/waiting.js';
import type { Timer } from '../../../orb/environment/environment.js';
import { BAD_INV_ORDER, INITIALIZE, messageOf, OBJECT_NOT_EXIST, TIMEOUT } from '../../../orb/exceptions.js';
import { memberFromWire } from '../../../orb/object/labels.js';
import { absentees } from '../../gcs/register.js';
import { historyOf, type GroupView } from '../../gcs/view.js';
import type { JoinAttempts, MemberContext, MemberExtension } from '../../member/extension.js';
import type { ViewReport } from '../../member/view-report.js';
import { QUIESCE_MS } from '../../replica/executor.js';
import type { ReplicaExtension, ReplicaHost } from '../../replica/extension.js';
import type { Replica } from '../../replica/replica.js';
import type { ReplicaEnding } from '../../replica/replica-status.js';
import { MergeDetector } from './merge-detector.js';
import { captureState, itemsIn, type PartitionState, type YieldIfDue } from './partition-state.js';
import { StateMerge } from './state-merge.js';

/** What a servant keeps while it is between partitions. */
interface Split {
  readonly view: GroupView;
  /** The group time of the servant's last partition, which keeps advancing. */
  readonly time: () => number;
  readonly yieldIfDue: YieldIfDue;
  /** The addresses of the partition that the servant should join. */
  addresses: readonly string[];
  /** The servant's own state, from before another partition's state replaced it. */
  snapshot?: PartitionState | undefined;
}

/** An attempt fails each time that another merging servant enters the view first. */
const MAX_ATTEMPTS = 16;
const MAX_PAUSE_MS = 60_000;

/**
 * Guarantee: a servant of a partitionable group serves in some partition, and gives up its state only to a partition
 * that has merged that state.
 *
 * Each partition is an ordinary group with its own epoch, so no two partitions ever share a member or a decision. A
 * member that cannot continue in its partition splits off: it runs all the casts that it holds, and ends. Its servant
 * then joins another partition and merges its state there, or else bootstraps a new partition. When one partition
 * merges into another, each of its members merges separately, so one surviving member is enough.
 */
export class PartitionMerger implements MemberExtension {
  readonly #detector: MergeDetector;
  readonly #deps: MemberContext;
  #split: Split | undefined;
  #timer: Timer | undefined;
  /** Resolves when neither the last replica nor this class is using the servant. */
  #work: Promise<unknown> = Promise.resolve();
  #stopped = false;
  #stateMerge: StateMerge | undefined;
  /** For how long a partition that could not be joined is skipped. */
  readonly #backoff: Backoff;

  constructor(deps: MemberContext) {
    this.#deps = deps;
    this.#detector = new MergeDetector(deps);
    this.#backoff = new Backoff(deps.environment.random, {
      firstMs: deps.timing.failureTimeoutMs,
      maxMs: MAX_PAUSE_MS,
    });
  }

  /** The servant may have state that no partition has, so it must return through `rejoin`. */
  get isSplit(): boolean {
    return this.#split !== undefined;
  }

  get rejoin(): MemberExtension['rejoin'] {
    const split = this.#split;
    return split && ((join) => this.#rejoin(join, split));
  }

  extendReplica(host: ReplicaHost): ReplicaExtension {
    return (this.#stateMerge = new StateMerge(host));
  }

  onAskedBy(address: string): void {
    this.#detector.addHint(address);
  }

  onBlockedChanged(replica: Replica): void {
    this.onViewStored(replica);
  }

  onViewStored(replica: Replica): void {
    const { environment, timing, target } = this.#deps;
    const [{ installedView }, { blocked }] = [replica, replica.channel];
    this.#timer?.cancel();
    if (!installedView) return;
    this.#split = undefined;
    target.client.contact.home = installedView.members
      .filter(({ id }) => id === replica.id)
      .map(({ address }) => address);
    if (blocked !== undefined) {
      this.#timer = environment.clock.after(timing.failureTimeoutMs / 2, () => replica.channel.splitOff(blocked));
    } else if (installedView.members[0]?.id === replica.id) {
      this.#timer = this.#detector.startSearching(replica, installedView, ({ address, members }) =>
        replica.channel.splitOff(`its partition is merging into the partition of ${address}`, members),
      );
    }
  }

  /** However the member ended, it may have been the last of its partition, so the servant's state is kept. */
  onEnded(replica: Replica, { members }: ReplicaEnding): void {
    const { environment, name } = this.#deps;
    const view = replica.groupView;
    this.#timer?.cancel();
    this.#work = replica.executor.idle;
    if (!view?.members.some(({ id }) => id === replica.id)) return;
    const yieldIfDue: YieldIfDue = () => replica.executor.yieldIfDue();
    const time = (): number => replica.channel.time;
    this.#split = { view, time, yieldIfDue, addresses: (members ?? view.members).map(({ address }) => address) };
    if (replica.emptied && absentees(view).length > 0)
      environment.logger.warn(
        { event: 'partition.side-lost', group: name },
        'the last member of this partition has left, so the calls that only this partition ran are lost',
      );
  }

  onLeaving(): Promise<unknown> {
    this.#stopped = true;
    return this.#work;
  }

  /** Resolves once the servant has been in a view again. If it throws, it can be called again. */
  async #rejoin(join: JoinAttempts, split: Split): Promise<void> {
    await this.#waitUntilIdle();
    if (split.addresses.length > 0) await this.#merge(join, split);
    if (this.#split !== split) return;
    await this.#waitUntilIdle();
    await this.#waitUntilIdle(this.#useServant(() => this.#restore(split)));
    const { id: viewId, epoch } = split.view;
    const now = split.time();
    const past = { history: historyOf(epoch), viewId, position: 0, time: now, now };
    join.onProgress();
    await join.attempt((replica) => replica.bootstrap(viewId + 1, past));
  }

  async #merge(join: JoinAttempts, split: Split): Promise<void> {
    const { environment, name, servant } = this.#deps;
    let problem: string | undefined;
    let tried: ViewReport | undefined;
    let joining: Replica | undefined;
    try {
      for (let attempts = 0; attempts < MAX_ATTEMPTS && this.#split === split; attempts++) {
        const partition = await this.#detector.find(split.addresses);
        // Another attempt in the same view would fail the same way, and the servant serves no calls meanwhile.
        if (!partition || (partition.epoch === tried?.epoch && partition.viewId === tried.viewId)) break;
        tried = partition;
        split.addresses = partition.members.map(({ address }) => address);
        const state = (split.snapshot ??= await this.#useServant(() =>
          captureState(environment.clock, servant, split.yieldIfDue),
        ));
        const offer = async (): Promise<string | undefined> => this.#stateMerge?.offer(state);
        join.onProgress();
        const members = partition.members.map(memberFromWire);
        problem = await join.attempt((replica) => (joining = replica).join(partition.viewId, members, offer));
      }
    } catch (error) {
      if (error instanceof OBJECT_NOT_EXIST || error instanceof BAD_INV_ORDER) throw error;
      problem = messageOf(error);
      joining?.abort('refused', problem);
    }
    split.addresses = [];
    if (this.#split !== split) this.#backoff.reset();
    else if (tried) {
      this.#detector.skip(tried.epoch, this.#backoff.nextDelayMs());
      environment.logger.warn(
        { event: 'partition.merge-failed', group: name, reason: problem },
        'this member could not merge into the other partition; it stays separate, and will try again',
      );
    }
  }

  async #restore(split: Split): Promise<void> {
    const { orbCore, name, servant } = this.#deps;
    if (!split.snapshot) return;
    try {
      await servant.set_state(itemsIn(split.snapshot, orbCore.parse, split.yieldIfDue));
      split.snapshot = undefined;
    } catch (cause) {
      throw new INITIALIZE(`could not rejoin ${name}: set_state failed: ${messageOf(cause)}`, 'no', { cause });
    }
  }

  /** Runs work on the servant while it has no replica. */
  #useServant<T>(work: () => Promise<T>): Promise<T> {
    if (this.#stopped) throw new BAD_INV_ORDER(`the servant has left ${this.#deps.name}`);
    const result = work();
    this.#work = result.catch(() => undefined);
    return result;
  }

  async #waitUntilIdle(work = this.#work): Promise<void> {
    const { environment, name } = this.#deps;
    await withTimeout(environment.clock, QUIESCE_MS, work, () => {
      throw new TIMEOUT(`could not rejoin ${name}: an earlier call or set_state of the servant has not ended`);
    });
  }
}
