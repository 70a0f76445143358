import type { FrameParts } from '../../../orb/transport/framing.js';
import { payloadOf, type OfKind } from '../../../orb/wire/message.js';
import type { ViewEnd } from '../../gcs/decision.js';
import type { Ordering } from '../../gcs/endpoint.js';
import { CastWindow } from '../../gcs/order/cast-window.js';
import type { FanOut, FanOutFactory } from '../../gcs/order/fan-out.js';
import type { FlushReport, LogPosition, Order, OrderDeps, OrderEvents } from '../../gcs/order/order.js';
import { PortId, type Port } from '../../gcs/port.js';
import { weakOrderFrames, type WeakOrderFrame } from './protocol.js';
import { Role, SenderLogs, type WeakCast } from './sender-logs.js';
import { StabilityTracker } from './stability-tracker.js';

const NOTHING = new Uint8Array(0);

/**
 * Causal and FIFO multicast.
 *
 * Guarantee: members deliver the same casts, each in the ordering that it asks for, and no member delivers a cast
 * before all hold it.
 *
 * There is no sequencer. Each member sends its own casts, its lane, to the others. A causal cast depends on every cast
 * that its sender holds, and not just on the delivered ones, which covers whatever a caller can have seen through any
 * member. A cast that needs total order begins a barrier, to which every other member adds a blank cast at once.
 */
export class WeakOrder implements Order {
  delivered: LogPosition;
  wedged = false;
  readonly window = new CastWindow();
  readonly #port: Port;
  readonly #events: OrderEvents;
  readonly #sponsor: string | undefined;
  readonly #members: readonly string[];
  readonly #rank: number;
  readonly #fanOut: FanOut | undefined;
  /** The members to which this member sends its casts. */
  readonly #receivers: readonly string[];
  #lanes: SenderLogs;
  /** A joiner has none, because no member waits for its acknowledgements. */
  readonly #stability: StabilityTracker | undefined;
  /** The highest position and the latest time of all that has been held. */
  #latest: LogPosition;
  /** By rank: how many barriers each lane has reached. */
  readonly #barriers: number[];
  /** Casts that wait for the view to take effect. Undefined once the view is in effect. */
  #unsent: Parameters<WeakOrder['submit']>[] | undefined = [];
  /** At rank 0: the members that have the view. */
  readonly #installed = new Set<string>();
  #joiner: string | undefined;

  constructor({ portOf, start, sponsor, events }: OrderDeps, fanOut?: FanOutFactory) {
    const port = portOf(PortId.order);
    this.#port = port;
    this.#events = events;
    this.#sponsor = sponsor;
    this.#members = port.view.members.map(({ id }) => id);
    this.#rank = this.#members.indexOf(port.self);
    this.#fanOut = fanOut?.(port);
    this.#receivers = this.#fanOut?.receivers ?? this.#members.filter((id) => id !== port.self);
    this.delivered = this.#latest = start;
    this.#barriers = this.#members.map(() => 0);
    this.#lanes = new SenderLogs(sponsor === undefined ? this.#barriers : []);
    if (sponsor !== undefined) return;
    this.#stability = new StabilityTracker(port, this.#lanes, this.#rank, this.#receivers);
    if (this.#rank === 0) this.#onInstalled(port.self);
    else port.send(this.#members[0] ?? '', [weakOrderFrames.encode({ kind: 'installed' })]);
  }

  get held(): number {
    return this.#latest.position;
  }

  get settled(): number {
    return Math.min(this.held, this.#lanes.lowestPosition - 1);
  }

  get inEffect(): boolean {
    return this.#installed.size === this.#members.length;
  }

  get flushReport(): FlushReport {
    return { held: 0, digests: [], lanes: this.#lanes.held };
  }

  submit(payload: Uint8Array, lazy: boolean, ordering: Ordering): void {
    if (this.#unsent) return void this.#unsent.push([payload, lazy, ordering]);
    if (ordering === 'total') this.#cast(Role.barrier, [], payload, false);
    else this.#cast(Role.weak, ordering === 'causal' ? this.#lanes.held : [], payload, lazy);
    this.#deliver();
  }

  requestStability(): void {
    this.#stability?.requestStability();
  }

  forwardTo(joiner: string | undefined): void {
    this.#joiner = joiner;
    if (joiner === undefined) return;
    this.#tellJoinerDelivered();
    for (const cast of this.#lanes.undelivered) this.#port.send(joiner, encodeCast(cast));
  }

  wedge(): void {
    this.#stability?.stop();
    this.wedged = true;
  }

  holds({ lanes = [] }: ViewEnd): boolean {
    return this.#lanes.holds(lanes);
  }

  finish({ lanes = [] }: ViewEnd): void {
    this.wedge();
    // The joiner finishes by itself, since it too must know that no lane will reach another barrier.
    this.#joiner = undefined;
    this.#lanes.end(lanes);
    this.#deliver();
  }

  stop(): void {
    this.wedge();
  }

  receive(sender: string, bytes: Uint8Array): void {
    const frame = weakOrderFrames.decode(bytes);
    const rank = this.#members.indexOf(sender);
    if (this.#sponsor === undefined ? rank < 0 : sender !== this.#sponsor) return;
    switch (frame.kind) {
      case 'installed':
        return this.#onInstalled(sender);
      case 'open':
        this.#fanOut?.forward(sender, [bytes]);
        return this.#open();
      case 'cast':
        this.#fanOut?.forward(sender, [bytes]);
        // This member's waiting casts go first. A cast that depended on a barrier, and preceded this member's part of
        // that barrier, would wait for itself.
        this.#open();
        if (!this.wedged) this.#onCast(frame, payloadOf(bytes));
        return;
      case 'held':
        this.#stability?.onHeld(rank, frame.index, frame.hurry);
        break;
      case 'stable':
        this.#fanOut?.forward(sender, [weakOrderFrames.encode({ kind: 'passed', lane: rank, index: frame.index })]);
        this.#lanes.onStable(rank, frame.index);
        break;
      case 'passed':
        this.#lanes.onStable(frame.lane, frame.index);
        break;
      case 'delivered':
        if (this.#lanes.held.length === 0) this.#lanes = new SenderLogs(frame.lanes);
        frame.lanes.forEach((index, lane) => this.#lanes.onStable(lane, index));
    }
    this.#deliver();
  }

  #onInstalled(member: string): void {
    if (this.#installed.add(member).size < this.#members.length) return;
    this.#tellOthers([weakOrderFrames.encode({ kind: 'open' })]);
    this.#open();
  }

  #open(): void {
    const unsent = this.#unsent ?? [];
    this.#unsent = undefined;
    for (const cast of unsent) this.submit(...cast);
  }

  #onCast({ lane, index, position, time, role, after }: OfKind<WeakOrderFrame, 'cast'>, payload: Uint8Array): void {
    const held = this.#hold({ lane, index, position, time, role, after, payload });
    if (!this.#stability) return;
    for (const cast of held) {
      this.#stability.acknowledge(cast.lane);
      while ((this.#barriers[this.#rank] ?? 0) < (this.#barriers[cast.lane] ?? 0))
        this.#cast(Role.blank, [], NOTHING, false);
    }
  }

  #cast(role: number, after: readonly number[], payload: Uint8Array, lazy: boolean): void {
    if (this.wedged) return;
    const [lane, size] = [this.#rank, this.#members.length];
    // The position is above every held position, and equals the lane modulo the view's size, so no other lane uses it.
    const position = this.held + size - ((this.held + size - lane) % size);
    const time = Math.max(this.#latest.time, this.#port.groupClock.now());
    const cast = { lane, index: this.#lanes.heldOf(lane) + 1, position, time, role, after, payload };
    this.#tellOthers(encodeCast(cast));
    this.#hold(cast);
    this.#stability?.onCast(cast.index, lazy);
  }

  #hold(arrived: WeakCast): WeakCast[] {
    const held = this.#lanes.add(arrived);
    for (const cast of held) {
      this.#latest = later(this.#latest, cast);
      this.#port.groupClock.observe(this.#latest.time);
      if (cast.role !== Role.weak) this.#barriers[cast.lane] = (this.#barriers[cast.lane] ?? 0) + 1;
      if (this.#joiner !== undefined) this.#port.send(this.#joiner, encodeCast(cast));
    }
    return held;
  }

  #deliver(): void {
    let casts = this.#lanes.take();
    if (casts.length === 0) return;
    for (; casts.length > 0; casts = this.#lanes.take()) for (const cast of casts) this.#deliverOne(cast);
    this.#tellJoinerDelivered();
    this.#events.progressed();
  }

  #deliverOne(cast: WeakCast): void {
    const { lane, position, time, role, payload } = cast;
    this.delivered = later(this.delivered, cast);
    if (role === Role.blank) return;
    if (lane === this.#rank) this.window.remove(payload);
    this.#events.deliver({ position, time, sender: this.#members[lane] ?? '', payload, weak: role === Role.weak });
  }

  #tellJoinerDelivered(): void {
    if (this.#joiner === undefined) return;
    this.#port.send(this.#joiner, [weakOrderFrames.encode({ kind: 'delivered', lanes: this.#lanes.delivered })]);
  }

  #tellOthers(frame: FrameParts): void {
    for (const member of this.#receivers) this.#port.send(member, frame);
  }
}

function later(a: LogPosition, b: LogPosition): LogPosition {
  return { position: Math.max(a.position, b.position), time: Math.max(a.time, b.time) };
}

function encodeCast({ lane, index, position, time, role, after, payload }: WeakCast): FrameParts {
  return [weakOrderFrames.encode({ kind: 'cast', lane, index, position, time, role, after }), payload];
}
