import type { Timer } from '../../../orb/environment/environment.js';
import { LAZY_STABLE_MS } from '../../gcs/order/order.js';
import type { Port } from '../../gcs/port.js';
import { weakOrderFrames } from './protocol.js';
import type { SenderLogs } from './sender-logs.js';

/** Acknowledges each other member's lane to that member, and announces how much of this member's own lane is stable. */
export class StabilityTracker {
  readonly #port: Port;
  readonly #lanes: SenderLogs;
  readonly #rank: number;
  readonly #receivers: readonly string[];
  /** By rank: how much of this member's lane each member holds. */
  readonly #acknowledged: number[];
  /** By rank: the index up to which some member waits for each lane to be stable. */
  readonly #awaited: number[];
  /** The lanes that are about to be acknowledged. */
  readonly #pendingAcks = new Set<number>();
  #announcedStable = 0;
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
    if (this.#pendingAcks.size === 0) void Promise.resolve().then(this.#sendAcks);
    this.#pendingAcks.add(lane);
  }

  requestStability(): void {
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
    if (stable <= this.#announcedStable || this.#stopped) return;
    if (awaited > this.#announcedStable) this.#announceStable(false);
    else this.#timer ??= this.#port.environment.clock.after(LAZY_STABLE_MS, this.#announceStableLazily);
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  readonly #sendAcks = (): void => {
    for (const lane of this.#stopped ? [] : this.#pendingAcks) {
      const hurry = (this.#awaited[lane] ?? 0) > this.#lanes.stableOf(lane);
      const frame = weakOrderFrames.encode({ kind: 'held', index: this.#lanes.heldOf(lane), hurry });
      this.#port.send(this.#port.view.members[lane]?.id ?? '', [frame]);
    }
    this.#pendingAcks.clear();
  };

  readonly #announceStableLazily = (): void => {
    this.#timer = undefined;
    this.#announceStable(true);
  };

  #announceStable(lazy: boolean): void {
    const index = Math.min(...this.#acknowledged);
    if (index <= this.#announcedStable) return;
    this.#announcedStable = index;
    const frame = [weakOrderFrames.encode({ kind: 'stable', index })];
    for (const member of this.#receivers) this.#port.send(member, frame, lazy);
  }
}
