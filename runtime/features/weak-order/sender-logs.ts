import { Queue } from '../../../orb/async/queue.js';
import type { LogPosition } from '../../gcs/order/order.js';

/**
 * `loose`: it has a place only in its lane, and after what it names. `barrier`: it has one among all casts. `blank`:
 * its lane's part of a barrier that another member began.
 */
export const Role = { loose: 0, barrier: 1, blank: 2 } as const;

export interface WeakCast extends LogPosition {
  /** The rank of its sender. */
  readonly lane: number;
  /** Counts up from 1 in each lane. */
  readonly index: number;
  readonly role: number;
  /** How many casts of each lane must come first. Empty if none need to. */
  readonly after: readonly number[];
  readonly payload: Uint8Array;
}

class SenderLog {
  /** Arrived ahead of a cast that they come after. */
  readonly early = new Queue<WeakCast>();
  /** Held, but not yet delivered. */
  readonly log = new Queue<WeakCast>();
  delivered: number;
  stable: number;

  constructor(delivered: number) {
    this.delivered = this.stable = delivered;
  }

  get held(): number {
    return this.delivered + this.log.length;
  }

  /** The next cast, if all members hold it. */
  get head(): WeakCast | undefined {
    return this.stable > this.delivered ? this.log.at(0) : undefined;
  }
}

/**
 * Guarantee: casts come out in the order of each lane, after those that they name, and between the same barriers on
 * every member.
 *
 * A cast counts as held only once those that it names are. So if it is stable they are too, and the least that several
 * members hold never has a cast without them. Its position is above theirs, which makes position a safe order.
 *
 * The nth barrier is the nth cast of each lane that is not loose. No lane goes past its part before all have come to theirs.
 */
export class SenderLogs {
  readonly #lanes: readonly SenderLog[];
  #early = 0;
  #ended = false;

  constructor(delivered: readonly number[]) {
    this.#lanes = delivered.map((count) => new SenderLog(count));
  }

  get held(): number[] {
    return this.#lanes.map(({ held }) => held);
  }

  get delivered(): number[] {
    return this.#lanes.map(({ delivered }) => delivered);
  }

  get undelivered(): WeakCast[] {
    return this.#lanes.flatMap(({ log }) => log.toArray());
  }

  /** Infinity if all that is held has been delivered. */
  get lowestPosition(): number {
    return Math.min(...this.#lanes.map(({ log }) => log.at(0)?.position ?? Infinity));
  }

  heldOf(lane: number): number {
    return this.#lanes[lane]?.held ?? 0;
  }

  stableOf(lane: number): number {
    return this.#lanes[lane]?.stable ?? 0;
  }

  /** Returns the casts that are held thanks to this one. */
  add(cast: WeakCast): WeakCast[] {
    const own = this.#lanes[cast.lane];
    // After a loss the next index never comes, and the view change that the loss causes takes over.
    if (!own || cast.index !== own.held + own.early.length + 1) return [];
    own.early.push(cast);
    this.#early++;
    const held: WeakCast[] = [];
    for (let before = -1; this.#early > 0 && before < held.length;) {
      before = held.length;
      for (const { early, log } of this.#lanes) {
        for (let next = early.at(0); next && this.holds(next.after); next = early.at(0)) {
          early.shift();
          this.#early--;
          log.push(next);
          held.push(next);
        }
      }
    }
    return held;
  }

  holds(counts: readonly number[]): boolean {
    return counts.every((count, lane) => count <= this.heldOf(lane));
  }

  /** Every member holds the lane up to here. */
  onStable(lane: number, index: number): void {
    const own = this.#lanes[lane];
    while (own && own.stable < Math.min(index, own.held)) {
      const after = own.log.at(own.stable++ - own.delivered)?.after ?? [];
      this.#lanes.forEach((other, rank) => (other.stable = Math.max(other.stable, after[rank] ?? 0)));
    }
  }

  /** No more will come. A lane that ends short of a barrier no longer holds it up. */
  end(counts: readonly number[]): void {
    this.#ended = true;
    this.#lanes.forEach((lane, rank) => {
      const count = counts[rank] ?? 0;
      if (count < lane.stable || count > lane.held)
        throw new RangeError(`lane ${rank} ends at ${count}, outside ${lane.stable} to ${lane.held}`);
      lane.stable = count;
    });
  }

  /** Takes out what to deliver next: one loose cast, or a whole barrier by rank, or nothing. */
  take(): WeakCast[] {
    let first: SenderLog | undefined;
    let lowest = Infinity;
    for (const lane of this.#lanes) {
      const { head } = lane;
      if (head?.role !== Role.loose || head.position > lowest) continue;
      first = lane;
      lowest = head.position;
    }
    if (first) return takeHead(first);
    return this.#ended || this.#lanes.every(({ head }) => head) ? this.#lanes.flatMap(takeHead) : [];
  }
}

function takeHead(lane: SenderLog): WeakCast[] {
  const { head } = lane;
  if (!head) return [];
  lane.log.shift();
  lane.delivered++;
  return [head];
}
