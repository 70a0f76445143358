import { labelsFromWire } from '../../../orb/object/labels.js';
import { isDnsName } from '../../../orb/transport/dns.js';
import { isLoopback, parseAddress } from '../../../orb/wire/address.js';
import type { OfKind } from '../../../orb/wire/message.js';
import { toWire } from '../decision.js';
import type { Upcalls } from '../endpoint.js';
import type { Order } from '../order/order.js';
import type { PeerMonitor, PeerWatcher } from '../peers/peer-monitor.js';
import type { PeerMultiplexer } from '../peers/peer-multiplexer.js';
import type { Port } from '../port.js';
import { unfitVoter } from '../quorum.js';
import type { GroupMember } from '../view.js';
import type { MembershipFrame, Tell } from './protocol.js';

type JoiningMember = Omit<GroupMember, 'since'>;

interface Candidate {
  readonly joiner: JoiningMember;
  readonly peer: PeerMonitor;
  readonly over: AbortController;
  /** In order: its address is checked, it waits for its turn and then for `admit`, it catches up, and the log records it. */
  stage: 'checking' | 'waiting' | 'admitting' | 'forwarding' | 'syncing' | 'ready';
}

const MAX_CANDIDATES = 256;

/**
 * The sponsor's part of a join.
 *
 * Guarantee: a joiner gets the state as of one position in the order, and every cast after that position, while the
 * group keeps serving.
 *
 * A member sponsors one joiner at a time, within one view. So the joiner's servant never sees a view that does not
 * contain it.
 */
export class JoinSponsor implements PeerWatcher {
  readonly #multiplexer: PeerMultiplexer;
  readonly #port: Port;
  readonly #order: Order;
  readonly #tell: Tell;
  readonly #upcalls: Upcalls;
  readonly #candidates = new Map<string, Candidate>();
  #current: Candidate | undefined;

  constructor(multiplexer: PeerMultiplexer, port: Port, order: Order, tell: Tell, upcalls: Upcalls) {
    this.#multiplexer = multiplexer;
    this.#port = port;
    this.#order = order;
    this.#tell = tell;
    this.#upcalls = upcalls;
  }

  /** The joiner that has caught up, if any has. */
  get ready(): JoiningMember | undefined {
    return this.#current?.stage === 'ready' ? this.#current.joiner : undefined;
  }

  get joiners(): string[] {
    return [...this.#candidates.keys()];
  }

  onJoinRequest(
    id: string,
    { schema, durable, labels }: OfKind<MembershipFrame, 'joinRequest'>,
    peer: PeerMonitor,
  ): void {
    const known = this.#candidates.get(id);
    if (known?.stage === 'waiting' || known?.stage === 'admitting' || this.#candidates.size >= MAX_CANDIDATES)
      return this.#tell(id, { kind: 'queued' });
    if (known) return;
    const joiner = { id, address: peer.identity.address, schema, durable, labels: labelsFromWire(labels) };
    const unfit =
      this.#mixesLoopback(joiner.address) ?? unfitVoter(this.#port.view, joiner) ?? this.#lacksDataFolder(joiner);
    const refusal = unfit ?? this.#upcalls.incompatibility(schema);
    if (refusal !== undefined) return this.#tell(id, { kind: 'refusal', reason: refusal });

    const candidate: Candidate = { joiner, peer, over: new AbortController(), stage: 'checking' };
    this.#candidates.set(id, candidate);
    peer.watch(this);
    this.#multiplexer.checkAddress(joiner, (problem) => {
      if (this.#candidates.get(id) !== candidate) return;
      candidate.stage = 'waiting';
      if (problem === undefined) return this.#startNext();
      // The joiner tries again after an interruption, and a new DNS name may not yet have reached this host's DNS
      // cache.
      const kind = isDnsName(parseAddress(joiner.address).host) ? 'interruption' : 'refusal';
      this.drop(id, kind, `the address that it advertises, ${joiner.address}, cannot be reached: ${problem}`);
    });
  }

  /** `changed` fires if `ready` changes later, after the log has synced. */
  onReady(id: string, changed: () => void): void {
    const candidate = this.#current;
    const { wal } = this.#upcalls;
    if (candidate?.joiner.id !== id || candidate.stage !== 'forwarding') return;
    candidate.stage = wal ? 'syncing' : 'ready';
    wal?.expect(candidate.joiner);
    wal?.onSynced(() => {
      candidate.stage = 'ready';
      if (this.#current === candidate) changed();
    });
  }

  drop(id: string, kind: 'refusal' | 'interruption', reason: string): void {
    if (!this.#candidates.has(id)) return;
    this.#tell(id, { kind, reason });
    this.forget(id);
    this.#startNext();
  }

  forget(id: string): void {
    const candidate = this.#candidates.get(id);
    if (!candidate) return;
    this.#candidates.delete(id);
    candidate.over.abort();
    if (![...this.#candidates.values()].some(({ peer }) => peer === candidate.peer))
      candidate.peer.watchers.delete(this);
    if (candidate !== this.#current) return;
    this.#current = undefined;
    if (candidate.stage === 'admitting') return;
    this.#order.forwardTo(undefined);
    // This member flushes before it proposes, so unless it is wedged no view can contain the joiner.
    if (!this.#order.wedged && candidate.stage !== 'forwarding') this.#upcalls.wal?.expect(undefined);
    this.#upcalls.joinEnded(id);
  }

  peerChanged(peer: PeerMonitor): void {
    if (peer.suspected || peer.death !== undefined) this.linkBroke(peer);
  }

  linkBroke(peer: PeerMonitor): void {
    for (const [id, candidate] of [...this.#candidates]) {
      if (candidate.peer === peer) this.drop(id, 'interruption', 'its link to the sponsor broke');
    }
  }

  #startNext(): void {
    if (this.#current) return;
    const candidate = [...this.#candidates.values()].find(({ stage }) => stage === 'waiting');
    if (!candidate) return;
    this.#current = candidate;
    candidate.stage = 'admitting';
    const verdict = this.#upcalls.admit(candidate.joiner, candidate.over.signal);
    if (!verdict) return this.#startForwarding(candidate);
    void verdict.then((denial) => {
      if (this.#current !== candidate) return;
      if (denial === undefined) this.#startForwarding(candidate);
      else this.drop(candidate.joiner.id, 'refusal', denial);
    });
  }

  #startForwarding(candidate: Candidate): void {
    candidate.stage = 'forwarding';
    const { id } = candidate.joiner;
    const { position, time } = this.#order.delivered;
    this.#tell(id, {
      kind: 'forwarding',
      decision: toWire({ view: this.#port.view, cut: position, reason: '' }),
      time,
    });
    this.#order.forwardTo(id);
    this.#upcalls.joinStarted(candidate.joiner);
  }

  /** A member without a data folder could outlive the others, and take acknowledged calls with it. */
  #lacksDataFolder(joiner: JoiningMember): string | undefined {
    if (joiner.durable || this.#port.view.members.some(({ durable }) => !durable)) return undefined;
    return 'the group is durable, so each member needs a data folder';
  }

  /** From another host, a dial of a loopback address is refused, and the refusal would count as a proof of death. */
  #mixesLoopback(address: string): string | undefined {
    const loopback = (other: string): boolean => isLoopback(parseAddress(other).host);
    const other = this.#port.view.members.find((member) => loopback(member.address) !== loopback(address));
    if (!other) return undefined;
    const rule = 'the members of a group must all use loopback addresses, or none';
    return `the address that it advertises, ${address}, cannot be reached in the same way as ${other.address}: ${rule}`;
  }
}
