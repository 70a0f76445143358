import type { Timer } from '../../../orb/environment/environment.js';
import { LAZY_STABLE_MS } from '../../gcs/order/order.js';
import type { Port } from '../../gcs/port.js';
import { weakOrderFrames } from './protocol.js';
import type { SenderLogs } from './sender-logs.js';

/** Acknowledges the others' lanes to them, and tells them from their acknowledgements how much of ours is stable. */
export class StabilityTracker {
  readonly #port: Port;
  readonly #lanes: SenderLogs;
  readonly #rank: number;
  readonly #receivers: readonly string[];
  /** By rank: how much of our lane each member holds. */
  readonly #acknowledged: number[];
  /** By rank: how far somebody is waiting for each lane to be stable. */
  readonly #awaited: number[];
  /** The lanes that are about to be acknowledged. */
  readonly #owed = new Set<number>();
  #toldStable = 0;
  #timer: Timer | undefined;
  #stopped = false;

  constructor(port: Port, lanes: SenderLogs, rank: number, receivers: readonly string[]) {
    this.#port = port;
    this.#lanes = lanes;
    this.#rank = rank;
    this.#receivers = receivers;
    this.#acknowledged = port.view.members.map(() => 0);
    this.#awaited = port.view.members.map(() => 0);
  }

  onCast(index: number, lazy: boolean): void {
    if (!lazy) this.#awaited[this.#rank] = index;
    this.onHeld(this.#rank, index, false);
  }

  acknowledge(lane: number): void {
    // A microtask runs after all the frames of a packet, and before the link's own flush.
    if (this.#owed.size === 0) void Promise.resolve().then(this.#sendOwed);
    this.#owed.add(lane);
  }

  hurry(): void {
    this.#awaited.forEach((awaited, lane) => {
      const held = this.#lanes.heldOf(lane);
      if (lane === this.#rank || held <= Math.max(awaited, this.#lanes.stableOf(lane))) return;
      this.#awaited[lane] = held;
      this.acknowledge(lane);
    });
  }

  onHeld(rank: number, index: number, hurry: boolean): void {
    this.#acknowledged[rank] = index;
    const stable = Math.min(...this.#acknowledged);
    const awaited = Math.max(this.#awaited[this.#rank] ?? 0, hurry ? index : 0);
    this.#awaited[this.#rank] = awaited;
    this.#lanes.onStable(this.#rank, stable);
    if (stable <= this.#toldStable || this.#stopped) return;
    if (awaited > this.#toldStable) this.#tellStable(false);
    else this.#timer ??= this.#port.environment.clock.after(LAZY_STABLE_MS, this.#tellStableLazily);
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  readonly #sendOwed = (): void => {
    for (const lane of this.#stopped ? [] : this.#owed) {
      const hurry = (this.#awaited[lane] ?? 0) > this.#lanes.stableOf(lane);
      const frame = weakOrderFrames.encode({ kind: 'held', index: this.#lanes.heldOf(lane), hurry });
      this.#port.send(this.#port.view.members[lane]?.id ?? '', [frame]);
    }
    this.#owed.clear();
  };

  readonly #tellStableLazily = (): void => {
    this.#timer = undefined;
    this.#tellStable(true);
  };

  #tellStable(lazy: boolean): void {
    const index = Math.min(...this.#acknowledged);
    if (index <= this.#toldStable) return;
    this.#toldStable = index;
    const frame = [weakOrderFrames.encode({ kind: 'stable', index })];
    for (const member of this.#receivers) this.#port.send(member, frame, lazy);
  }
}
