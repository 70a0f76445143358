import type { Timer } from '../../orb/environment.js';
import { BAD_INV_ORDER, messageOf, OBJECT_NOT_EXIST, TIMEOUT } from '../../orb/exceptions.js';
import { memberFromWire } from '../../orb/labels.js';
import type { Servant } from '../../orb/servant.js';
import { within } from '../../orb/waiting.js';
import { QUIESCE_MS } from '../replica/executor.js';
import { itemsIn, snapshotOf, type Snapshot } from '../replica/merging.js';
import type { ReplicaEnding } from '../replica/replica-parts.js';
import type { Replica } from '../replica/replica.js';
import { historyOf, type GroupView } from '../toolkit/adaptor.js';
import type { Entry } from './entry.js';
import type { LookoutSetting } from './lookout.js';
import { Scout } from './scout.js';

export interface SidesSetting extends LookoutSetting {
  readonly name: string;
  readonly servant: Servant<unknown>;
}

/** What a servant has while it is on no side. */
interface Parting {
  readonly view: GroupView;
  readonly time: number;
  /** Where the side that it should join is. */
  addresses: readonly string[];
  /** Its own state, from before another side's replaced it. */
  snapshot?: Snapshot | undefined;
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
export class Sides {
  readonly scout: Scout;
  readonly #setting: SidesSetting;
  #parting: Parting | undefined;
  #timer: Timer | undefined;
  /** The latest replica, which may still be at work on the servant. */
  #replica: Replica | undefined;
  #pauseMs = 0;

  constructor(setting: SidesSetting) {
    this.#setting = setting;
    this.scout = new Scout(setting);
  }

  /** The servant has state that no side may have, so it must come back through `resettle`. */
  get parted(): boolean {
    return this.#parting !== undefined;
  }

  /** After the replica's view has changed, or whether it is cut off. */
  review(replica: Replica): void {
    const { environment, timing, target } = this.#setting;
    const { seat, blocked } = replica;
    this.#timer?.cancel();
    if (!seat) return;
    this.#parting = undefined;
    target.route.contact.home = seat.members.filter(({ id }) => id === replica.id).map(({ address }) => address);
    if (blocked !== undefined) {
      this.#timer = environment.clock.after(timing.failureTimeoutMs / 2, () => replica.secede(blocked));
    } else if (seat.members[0]?.id === replica.id) {
      this.#timer = this.scout.patrol(replica, seat, ({ address, members }) =>
        replica.secede(`its side yields to that of ${address}`, members),
      );
    }
  }

  onEnded({ why, members = [], time = 0 }: ReplicaEnding, replica: Replica): void {
    const view = replica.groupView;
    this.#timer?.cancel();
    this.#replica = replica;
    if (why === 'seceded' && view) this.#parting = { view, time, addresses: members.map(({ address }) => address) };
  }

  /** For a joiner that has caught up. Undefined unless it comes from another side. */
  offer(replica: Replica): Promise<string | undefined> | undefined {
    const snapshot = this.#parting?.snapshot;
    return snapshot && replica.offer(snapshot);
  }

  /** Resolves once the servant has been in a view again. If it throws, it can be called anew. */
  async resettle(entry: Entry): Promise<void> {
    const { broker, servant } = this.#setting;
    const parting = this.#parting;
    if (!parting) return;
    await this.#quiet();
    if (parting.addresses.length > 0) await this.#merge(entry, parting);
    if (this.#parting !== parting) return;
    await this.#quiet();
    if (parting.snapshot) await servant.set_state(itemsIn(parting.snapshot, broker.parse));
    const { id: viewId, lineage } = parting.view;
    const past = { history: historyOf(lineage), viewId, position: 0, time: parting.time };
    await entry.attempt((replica) => replica.found(viewId + 1, past));
  }

  async #merge(entry: Entry, parting: Parting): Promise<void> {
    const { environment, timing, name, servant } = this.#setting;
    let trouble: string | undefined;
    let lineage = '';
    let joining: Replica | undefined;
    try {
      for (let attempts = 0; attempts < MAX_ATTEMPTS && this.#parting === parting; attempts++) {
        const side = await this.scout.find(parting.addresses);
        if (!side) break;
        ({ lineage } = side);
        parting.addresses = side.members.map(({ address }) => address);
        parting.snapshot ??= await snapshotOf(servant);
        entry.onProgress();
        const members = side.members.map(memberFromWire);
        trouble = await entry.attempt((replica) => (joining = replica).join(side.viewId, members));
      }
    } catch (error) {
      if (error instanceof OBJECT_NOT_EXIST || error instanceof BAD_INV_ORDER) throw error;
      trouble = messageOf(error);
      joining?.abort('refused', trouble);
    }
    parting.addresses = [];
    if (this.#parting !== parting) this.#pauseMs = 0;
    else if (trouble !== undefined) {
      this.#pauseMs = Math.min(Math.max(this.#pauseMs * 2, timing.failureTimeoutMs), MAX_PAUSE_MS);
      this.scout.passOver(lineage, this.#pauseMs);
      environment.logger.warn({ group: name, reason: trouble }, 'this member could not merge, and goes on apart');
    }
  }

  async #quiet(): Promise<void> {
    const { environment, name } = this.#setting;
    await within(environment.clock, QUIESCE_MS, this.#replica?.executor.idle ?? Promise.resolve(), () => {
      throw new TIMEOUT(`could not go on in ${name}: the servant's earlier calls have not ended`);
    });
  }
}
