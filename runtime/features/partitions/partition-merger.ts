import { withTimeout } from '../../../orb/async/waiting.js';
import type { Timer } from '../../../orb/environment/environment.js';
import { BAD_INV_ORDER, INITIALIZE, messageOf, OBJECT_NOT_EXIST, TIMEOUT } from '../../../orb/exceptions.js';
import { memberFromWire } from '../../../orb/object/labels.js';
import type { Servant } from '../../../orb/object/servant.js';
import { absentees } from '../../gcs/register.js';
import { historyOf, type GroupView } from '../../gcs/view.js';
import type { ProbeDeps } from '../../member/exclusion-probe.js';
import type { JoinProcedure } from '../../member/join-procedure.js';
import type { ViewReport } from '../../member/view-report.js';
import { QUIESCE_MS } from '../../replica/executor.js';
import type { Replica } from '../../replica/replica.js';
import type { ReplicaEnding } from '../../replica/replica-parts.js';
import { MergeDetector } from './merge-detector.js';
import { captureState, itemsIn, type PartitionState, type YieldIfDue } from './partition-state.js';

export interface PartitionMergerDeps extends ProbeDeps {
  readonly name: string;
  readonly servant: Servant<unknown>;
}

/** What a servant has while it is on no side. */
interface Split {
  readonly view: GroupView;
  /** The time of the side that it was on, which runs on. */
  readonly time: () => number;
  readonly yieldIfDue: YieldIfDue;
  /** Where the side that it should join is. */
  addresses: readonly string[];
  /** Its own state, from before another side's replaced it. */
  snapshot?: PartitionState | undefined;
}

/** Each other merger that enters first cuts an attempt short. */
const MAX_ATTEMPTS = 16;
const MAX_PAUSE_MS = 60_000;

/**
 * Guarantee: a servant of a partitionable group serves on some side, and gives up its state only to a side that has
 * merged it.
 *
 * Each side is an ordinary group with a lineage of its own, so no two ever share a member or a decision. A member that
 * cannot go on in its side secedes: it runs all that it holds, and ends. Its servant then joins another side as a
 * merger, or else founds one. Every member of a side that yields does so for itself, so any that lives is enough.
 */
export class PartitionMerger {
  readonly detector: MergeDetector;
  readonly #deps: PartitionMergerDeps;
  #parting: Split | undefined;
  #timer: Timer | undefined;
  /** Resolves when the last replica, or what came after it, is no longer at work on the servant. */
  #work: Promise<unknown> = Promise.resolve();
  #stopped = false;
  #pauseMs = 0;

  constructor(deps: PartitionMergerDeps) {
    this.#deps = deps;
    this.detector = new MergeDetector(deps);
  }

  /** The servant has state that no side may have, so it must come back through `resettle`. */
  get parted(): boolean {
    return this.#parting !== undefined;
  }

  /** After the replica's view has changed, or whether it is cut off. */
  review(replica: Replica): void {
    const { environment, timing, target } = this.#deps;
    const { installedView, blocked } = replica;
    this.#timer?.cancel();
    if (!installedView) return;
    this.#parting = undefined;
    target.client.contact.home = installedView.members
      .filter(({ id }) => id === replica.id)
      .map(({ address }) => address);
    if (blocked !== undefined) {
      this.#timer = environment.clock.after(timing.failureTimeoutMs / 2, () => replica.splitOff(blocked));
    } else if (installedView.members[0]?.id === replica.id) {
      this.#timer = this.detector.patrol(replica, installedView, ({ address, members }) =>
        replica.splitOff(`its side yields to that of ${address}`, members),
      );
    }
  }

  /** Whatever has ended a member, it may have been the last of its side. */
  onEnded({ members }: ReplicaEnding, replica: Replica): void {
    const { environment, name } = this.#deps;
    const view = replica.groupView;
    this.#timer?.cancel();
    this.#work = replica.executor.idle;
    if (!view?.members.some(({ id }) => id === replica.id)) return;
    const yieldIfDue: YieldIfDue = () => replica.executor.yieldIfDue();
    const time = (): number => replica.time;
    this.#parting = { view, time, yieldIfDue, addresses: (members ?? view.members).map(({ address }) => address) };
    if (replica.emptied && absentees(view).length > 0)
      environment.logger.warn(
        { event: 'partition.side-lost', group: name },
        'the last member of this side has left; what it had not merged is lost',
      );
  }

  /** The servant is leaving. Resolves once nothing here uses it. */
  stop(): Promise<unknown> {
    this.#stopped = true;
    return this.#work;
  }

  /** For a joiner that has caught up. Undefined unless it comes from another side. */
  offer(replica: Replica): Promise<string | undefined> | undefined {
    const snapshot = this.#parting?.snapshot;
    return snapshot && replica.offer(snapshot);
  }

  /** Resolves once the servant has been in a view again. If it throws, it can be called anew. */
  async remerge(entry: JoinProcedure): Promise<void> {
    const parting = this.#parting;
    if (!parting) return;
    await this.#quiet();
    if (parting.addresses.length > 0) await this.#merge(entry, parting);
    if (this.#parting !== parting) return;
    await this.#quiet();
    await this.#quiet(this.#use(() => this.#restore(parting)));
    const { id: viewId, epoch } = parting.view;
    const now = parting.time();
    const past = { history: historyOf(epoch), viewId, position: 0, time: now, now };
    entry.onProgress();
    await entry.attempt((replica) => replica.bootstrap(viewId + 1, past));
  }

  async #merge(entry: JoinProcedure, parting: Split): Promise<void> {
    const { environment, timing, name, servant } = this.#deps;
    let problem: string | undefined;
    let tried: ViewReport | undefined;
    let joining: Replica | undefined;
    try {
      for (let attempts = 0; attempts < MAX_ATTEMPTS && this.#parting === parting; attempts++) {
        const side = await this.detector.find(parting.addresses);
        // In the same view the same obstacle would be met, and the servant serves nobody meanwhile.
        if (!side || (side.epoch === tried?.epoch && side.viewId === tried.viewId)) break;
        tried = side;
        parting.addresses = side.members.map(({ address }) => address);
        parting.snapshot ??= await this.#use(() => captureState(environment.clock, servant, parting.yieldIfDue));
        entry.onProgress();
        const members = side.members.map(memberFromWire);
        problem = await entry.attempt((replica) => (joining = replica).join(side.viewId, members));
      }
    } catch (error) {
      if (error instanceof OBJECT_NOT_EXIST || error instanceof BAD_INV_ORDER) throw error;
      problem = messageOf(error);
      joining?.abort('refused', problem);
    }
    parting.addresses = [];
    if (this.#parting !== parting) this.#pauseMs = 0;
    else if (tried) {
      this.#pauseMs = Math.min(Math.max(this.#pauseMs * 2, timing.failureTimeoutMs), MAX_PAUSE_MS);
      this.detector.passOver(tried.epoch, this.#pauseMs);
      environment.logger.warn(
        { event: 'partition.merge-failed', group: name, reason: problem },
        'this member could not merge, and goes on apart',
      );
    }
  }

  async #restore(parting: Split): Promise<void> {
    const { orbCore, name, servant } = this.#deps;
    if (!parting.snapshot) return;
    try {
      await servant.set_state(itemsIn(parting.snapshot, orbCore.parse, parting.yieldIfDue));
      parting.snapshot = undefined;
    } catch (cause) {
      throw new INITIALIZE(`could not go on in ${name}: set_state failed: ${messageOf(cause)}`, 'no', { cause });
    }
  }

  /** For work on the servant while it has no replica. */
  #use<T>(work: () => Promise<T>): Promise<T> {
    if (this.#stopped) throw new BAD_INV_ORDER(`the servant has left ${this.#deps.name}`);
    const result = work();
    this.#work = result.catch(() => undefined);
    return result;
  }

  async #quiet(work = this.#work): Promise<void> {
    const { environment, name } = this.#deps;
    await withTimeout(environment.clock, QUIESCE_MS, work, () => {
      throw new TIMEOUT(`could not go on in ${name}: an earlier call or set_state of the servant has not ended`);
    });
  }
}
