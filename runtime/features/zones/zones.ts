import type { FrameParts } from '../../../orb/transport/framing.js';
import type { FanOut } from '../../gcs/order/fan-out.js';
import type { Port } from '../../gcs/port.js';

/**
 * The fan-out of a view that spans zones.
 *
 * Guarantee: a frame for all members crosses to each other zone once. The member that receives it there forwards it
 * within its zone.
 *
 * Nothing is sent again if that member fails. Its death, or the loss of one of its links, ends the view, as a loss on a
 * direct link does.
 */
export class Zones implements FanOut {
  /** Where this member's own frames go: to the rest of its zone, and to one member of each other zone. */
  readonly receivers: readonly string[];
  readonly #port: Port;
  /** For each member, the members of its zone. A member that names no zone is alone, because it may be anywhere. */
  readonly #zoneOf = new Map<string, readonly string[]>();
  readonly #neighbours: readonly string[];

  /** Undefined if the view has fewer than two named zones, and for a joiner, which receives only from its sponsor. */
  static of(port: Port): Zones | undefined {
    const named = new Set(port.view.members.flatMap(({ labels }) => labels.zone ?? []));
    const rank = port.view.members.findIndex(({ id }) => id === port.self);
    return named.size > 1 && rank >= 0 ? new Zones(port, rank) : undefined;
  }

  private constructor(port: Port, rank: number) {
    const named = new Map<string | undefined, string[]>();
    for (const { id, labels } of port.view.members) {
      const zone = named.get(labels.zone) ?? [];
      if (labels.zone !== undefined) named.set(labels.zone, zone);
      zone.push(id);
      this.#zoneOf.set(id, zone);
    }
    const own = this.#zoneOf.get(port.self) ?? [];
    const others = [...new Set(this.#zoneOf.values())].filter((zone) => zone !== own);
    this.#port = port;
    this.#neighbours = own.filter((id) => id !== port.self);
    // By rank, so that a zone's members share the work when there are many senders.
    this.receivers = [...others.flatMap((zone) => zone[rank % zone.length] ?? []), ...this.#neighbours];
  }

  /** Whether the member is in this one's zone. */
  isNeighbour(member: string): boolean {
    return this.#together(member, this.#port.self);
  }

  /** The `receivers` that still need a frame which `member` gets by other means. */
  receiversBeside(member: string): string[] {
    const near = this.isNeighbour(member);
    return this.receivers.filter((id) => (near ? id !== member : !this.#together(id, member)));
  }

  /** Sends the frame to the rest of this zone, if its sender is in another. */
  forward(sender: string, frame: FrameParts): void {
    if (!this.isNeighbour(sender)) for (const neighbour of this.#neighbours) this.#port.send(neighbour, frame);
  }

  #together(a: string, b: string): boolean {
    return this.#zoneOf.get(a) === this.#zoneOf.get(b);
  }
}
