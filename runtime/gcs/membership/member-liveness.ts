import { linkFieldName } from '../../../orb/object/layer-dump.js';
import type { Member } from '../../../orb/object/view.js';
import type { PeerMonitor, PeerWatcher } from '../peers/peer-monitor.js';
import type { PeerMultiplexer } from '../peers/peer-multiplexer.js';

/** What one member knows of another. The status lasts for as long as the two share a view. */
interface PeerStatus {
  readonly member: Member;
  readonly peer: PeerMonitor;
  /** The term of the peer's leases that cover this member in this group. */
  confirmedTerm?: number;
  probedTerm?: number;
  death?: string;
  /** The member died while its lease to this member was running, so it never helped to exclude this member. */
  confirmedDead?: boolean;
  /** The member reports that its disk is delaying the group. */
  slowDisk?: boolean;
  /** The members that this one reports as unreachable. */
  suspicions: readonly string[];
}

export interface LivenessEvents {
  changed(): void;
  linkBroke(member: string): void;
  probe(member: string): void;
  /** Whether the group would lose nothing with only these members. */
  canDoWithOnly(members: readonly Member[]): boolean;
}

const NOBODY: readonly string[] = [];

/** One member's knowledge of the others in its view: which are reachable, which are dead, and whose leases it holds. */
export class MemberLiveness implements PeerWatcher {
  readonly #multiplexer: PeerMultiplexer;
  readonly #self: string;
  readonly #events: LivenessEvents;
  #members: readonly Member[] = [];
  #others = new Map<string, PeerStatus>();

  constructor(multiplexer: PeerMultiplexer, self: string, events: LivenessEvents) {
    this.#multiplexer = multiplexer;
    this.#self = self;
    this.#events = events;
  }

  get others(): Member[] {
    return [...this.#others.values()].map(({ member }) => member);
  }

  /** Every other member is reachable, and suspects no member. */
  get allHealthy(): boolean {
    for (const { peer, death, suspicions } of this.#others.values()) {
      if (peer.suspected || death !== undefined || suspicions.length > 0) return false;
    }
    return this.#degraded.length === 0;
  }

  /** The overlay finds all of this joiner's links bad, and the group can do without the joiner. */
  get unfit(): boolean {
    return this.#multiplexer.overlay?.unfitToJoin(this.#peers) === true && this.#events.canDoWithOnly(this.#members);
  }

  /** The state of the link to each other process, if an overlay measures the links. */
  get links(): Record<string, string> {
    const { overlay } = this.#multiplexer;
    const entries = this.#peers.map(
      (peer) => [linkFieldName(peer.identity.address), overlay?.describeLink(peer)] as const,
    );
    return Object.fromEntries(entries.flatMap(([key, value]) => (value === undefined ? [] : [[key, value]])));
  }

  /** No view can have excluded this member before this time of the `LeaseClock`. */
  get leasedUntil(): number {
    let until = Infinity;
    for (const { peer, confirmedTerm } of this.#others.values())
      until = Math.min(until, peer.leases.heldUntil(confirmedTerm));
    return until;
  }

  get leased(): boolean {
    return this.#multiplexer.leaseClock.now() < this.leasedUntil;
  }

  /** The leases arrive early enough to be renewed before they end. An overlay applies its own test instead. */
  get prompt(): boolean {
    const { leaseClock, timing, overlay } = this.#multiplexer;
    return overlay !== undefined || leaseClock.now() + timing.heartbeatMs * 1.5 < this.leasedUntil;
  }

  get wallTimes(): (number | undefined)[] {
    return this.#peers.map(({ wallTime }) => wallTime);
  }

  get dead(): string[] {
    return this.#select(({ death }) => death !== undefined);
  }

  get confirmedDead(): string[] {
    return this.#select(({ confirmedDead }) => confirmedDead === true);
  }

  get suspected(): string[] {
    return this.#select(({ peer }) => peer.suspected);
  }

  get unleased(): string[] {
    const now = this.#multiplexer.leaseClock.now();
    return this.#select(({ peer, confirmedTerm }) => !peer.leases.holds(confirmedTerm, now));
  }

  setMembers(members: readonly Member[]): void {
    const before = this.#others;
    this.#members = members;
    this.#others = new Map();
    for (const member of members) {
      if (member.id === this.#self) continue;
      const known = before.get(member.id) ?? { member, peer: this.#multiplexer.peerOf(member) };
      this.#others.set(member.id, {
        death: known.peer.death,
        ...known,
        probedTerm: undefined,
        suspicions: [],
        slowDisk: false,
      });
    }
    const peers = new Set([...this.#others.values()].map(({ peer }) => peer));
    for (const { peer } of before.values()) if (!peers.has(peer)) peer.watchers.delete(this);
    for (const peer of peers) peer.watch(this);
  }

  has(member: string): boolean {
    return this.#others.has(member);
  }

  connected(member: string): boolean {
    return this.#others.get(member)?.peer.link.connected ?? true;
  }

  unsent(member: string): number {
    return this.#others.get(member)?.peer.link.backlogBytes ?? 0;
  }

  /** Asks for each missing lease confirmation. It asks once for each term, unless `again` is set. */
  probe(again: boolean): void {
    for (const other of this.#others.values()) {
      const { heldTerm } = other.peer.leases;
      const needed = other.death === undefined && (heldTerm === undefined || heldTerm !== other.confirmedTerm);
      if (!needed || !other.peer.link.connected || (!again && other.probedTerm === (heldTerm ?? 0))) continue;
      other.probedTerm = heldTerm ?? 0;
      this.#events.probe(other.member.id);
    }
  }

  onLeaseConfirmed(member: string, term: number): void {
    const other = this.#others.get(member);
    if (other) other.confirmedTerm = term;
  }

  onSuspicions(member: string, suspicions: readonly string[], slowDisk: boolean): void {
    const other = this.#others.get(member);
    if (other) Object.assign(other, { suspicions, slowDisk });
  }

  onDeath(member: string, proof: string): void {
    const other = this.#others.get(member);
    if (!other || other.death !== undefined) return;
    other.death = proof;
    // A member that was paused may have been excluded meanwhile, by the very members that it now finds dead.
    other.confirmedDead = other.peer.leases.holds(other.confirmedTerm, this.#multiplexer.leaseClock.now());
  }

  giveUpOnMissing(): void {
    for (const other of this.#others.values()) {
      if (other.death === undefined && !other.peer.suspected) continue;
      other.death ??= 'an operator has declared it dead';
      other.confirmedDead = true;
    }
  }

  /** Stops renewing the leases that this process gave the member. Returns when the last of them runs out. */
  revoke(member: string): number {
    return this.#others.get(member)?.peer.leases.revoke() ?? -Infinity;
  }

  isDead(member: string): boolean {
    return this.#others.get(member)?.death !== undefined;
  }

  /**
   * Chooses the participants of a view change: this member and, oldest first, each member that can reach all those
   * chosen before it. A member that suspects itself cannot follow the order, and is chosen only with `withOrderLost`.
   */
  clique(members: readonly Member[], withOrderLost: boolean): string[] {
    const ids = new Set([this.#self]);
    const suspectedByChosen = new Set<string>();
    const degraded = this.#degraded;
    for (const { member, peer, death, suspicions } of this.#others.values()) {
      if (death !== undefined || peer.suspected || degraded.includes(member.id)) continue;
      if (!withOrderLost && suspicions.includes(member.id)) continue;
      if (suspectedByChosen.has(member.id) || suspicions.some((id) => ids.has(id))) continue;
      ids.add(member.id);
      for (const id of suspicions) suspectedByChosen.add(id);
    }
    return members.map(({ id }) => id).filter((id) => ids.has(id));
  }

  /** Why these members are missing, for operators. */
  explain(members: readonly string[]): string {
    const lines = members.flatMap((id) => {
      const other = this.#others.get(id);
      if (!other) return [];
      const { member, peer, death, slowDisk } = other;
      if (death !== undefined) return `${member.address} is dead (${death})`;
      if (peer.suspected || !peer.link.connected) return `${member.address} is unreachable (${peer.link.problem})`;
      if (slowDisk) return `${member.address} has a disk that is delaying the group`;
      if (peer.late) return `${member.address} answers too late (after most of the failure timeout)`;
      if (this.#degraded.includes(id)) return `${member.address} is too slow or lossy for every other member`;
      return `${member.address} cannot reach part of the group`;
    });
    return lines.join(', ');
  }

  peerChanged(peer: PeerMonitor): void {
    for (const { member, peer: own } of this.#others.values()) {
      if (own === peer && peer.death !== undefined) this.onDeath(member.id, peer.death);
    }
    this.probe(false);
    this.#events.changed();
  }

  linkBroke(peer: PeerMonitor): void {
    for (const other of [...this.#others.values()]) {
      if (other.peer !== peer) continue;
      other.suspicions = [];
      other.probedTerm = undefined;
      this.#events.linkBroke(other.member.id);
    }
  }

  get #peers(): PeerMonitor[] {
    return [...this.#others.values()].map(({ peer }) => peer);
  }

  /**
   * The members that are reachable, but delay the group. They are excluded without being told that they are suspected,
   * because with etcd or ZooKeeper they might otherwise continue alone first.
   */
  get #degraded(): readonly string[] {
    const lossy = this.#multiplexer.overlay?.degradedAmong(this.#peers);
    let slow: string[] | undefined;
    for (const { member, peer, slowDisk } of this.#others.values())
      if (slowDisk || peer.late) (slow ??= []).push(member.id);
    if (!slow && !lossy?.length) return NOBODY;
    const gone = this.#select(({ peer, death }) => peer.suspected || death !== undefined);
    const without = (ids: readonly string[]): Member[] =>
      this.#members.filter(({ id }) => !ids.includes(id) && !gone.includes(id));
    const degraded = this.#select(({ peer }) => lossy?.includes(peer) ?? false);
    // To a slow member all the others seem late, so only a majority may judge.
    if (slow && 2 * without([...degraded, ...slow]).length > this.#members.length) degraded.push(...slow);
    return degraded.length > 0 && this.#events.canDoWithOnly(without(degraded)) ? degraded : NOBODY;
  }

  #select(test: (other: PeerStatus) => boolean): string[] {
    return [...this.#others.values()].filter(test).map(({ member }) => member.id);
  }
}
