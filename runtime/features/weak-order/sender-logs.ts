import { Queue } from '../../../orb/async/queue.js';
import type { LogPosition } from '../../gcs/order/order.js';

/**
 * `weak`: the cast is ordered only within its lane, and after the casts in its `after`. `barrier`: the cast is ordered
 * among all casts. `blank`: an empty cast that is its lane's part of a barrier that another member began.
 */
export const Role = { weak: 0, barrier: 1, blank: 2 } as const;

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
  /** Casts that have arrived before a cast that they depend on. */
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
 * Holds the casts of each member, its lane, and decides the order of their delivery.
 *
 * Guarantee: casts are delivered in the order of each lane, after the casts that they depend on, and between the same
 * barriers on every member.
 *
 * A cast counts as held only once its dependencies are held. So the dependencies of a stable cast are stable too, and
 * the least that several members hold never includes a cast without its dependencies. A cast's position is above those
 * of its dependencies, so the order of positions is a safe order of delivery.
 *
 * The nth barrier consists of the nth cast of each lane that is not weak. No lane passes its part of a barrier before
 * all lanes have reached theirs.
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

  /** Returns the casts that become held through this one. */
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

  /** Ends each lane at its count. A lane that ends before a barrier no longer delays that barrier. */
  end(counts: readonly number[]): void {
    this.#ended = true;
    this.#lanes.forEach((lane, rank) => {
      const count = counts[rank] ?? 0;
      if (count < lane.stable || count > lane.held)
        throw new RangeError(`lane ${rank} ends at ${count}, outside ${lane.stable} to ${lane.held}`);
      lane.stable = count;
    });
  }

  /** Removes and returns what to deliver next: one weak cast, a whole barrier in order of rank, or nothing. */
  take(): WeakCast[] {
    let first: SenderLog | undefined;
    let lowest = Infinity;
    for (const lane of this.#lanes) {
      const { head } = lane;
      if (head?.role !== Role.weak || head.position > lowest) continue;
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
