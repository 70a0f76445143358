import { createHash } from 'node:crypto';
import { sealOf, type Principal } from '../../orb/environment/principal.js';
import type { Hello } from '../../orb/transport/handshake.js';
import type { Identity } from '../gcs/peers/peer-link.js';
import type { PeerMonitor } from '../gcs/peers/peer-monitor.js';
import type { PeerPolicy, Receiver } from '../gcs/peers/peer-multiplexer.js';
import type { Authorizer } from './authorizer.js';
import { anyOf } from './permissions.js';

const MARK_LENGTH = 20;

/**
 * Guarantee: a member accepts frames only from processes that may join its group, whichever end dialled, and only about
 * that group.
 *
 * One link and one failure detector serve all groups, and a member of one group can put any id in that group's views.
 * So ids carry marks, which are hashes. A process id has the mark of its certificate, so that no other process can use
 * the id. It also has the mark of its address, so that the process is never dialled at another address and taken for
 * dead. A member id has the mark of its group, so that the member cannot be tricked into sending to another group.
 */
export class PeerAuthorizer implements PeerPolicy {
  readonly #authorizer: Authorizer;
  /** A peer stays admitted. Ignoring a member whose heartbeats still arrive would stall the group. */
  readonly #admitted = new WeakMap<Receiver, { readonly mark: string; readonly peers: WeakSet<PeerMonitor> }>();
  /**
   * The name of each group that has had a member here. A member's frames may await retransmission after it has gone.
   */
  readonly #hosted = new Set<string | undefined>();

  constructor(authorizer: Authorizer) {
    this.#authorizer = authorizer;
  }

  refusal(hello: Hello, peer: Principal | undefined): string | undefined {
    if (!peer?.server) return this.#authorizer.refuse(peer, 'link as a member without a server certificate');
    const own = hello.process.endsWith(processMark(hello.address, peer));
    return own ? undefined : this.#authorizer.refuse(peer, 'use the id of another process');
  }

  genuine({ process, address }: Identity): boolean {
    return process.slice(0, process.lastIndexOf('-')).endsWith(markOf(address));
  }

  memberMark(groupId: string): string {
    return markOf(groupId);
  }

  hosts(groupId: string): void {
    this.#hosted.add(this.#authorizer.subject(groupId).name);
  }

  /** One session carries the frames of all groups, so a relay must have the right to join them all. */
  mayRelay(relay: Principal | undefined): boolean {
    const need = [...this.#hosted].map((name) => anyOf(name, 'join'));
    return need.length > 0 && this.#authorizer.allows(relay, need);
  }

  admits(receiver: Receiver, sender: string, from: PeerMonitor): boolean {
    let admitted = this.#admitted.get(receiver);
    if (!admitted) this.#admitted.set(receiver, (admitted = { mark: markOf(receiver.groupId), peers: new WeakSet() }));
    if (!admitted.peers.has(from)) {
      const need = [anyOf(this.#authorizer.subject(receiver.groupId).name, 'join')];
      if (!from.link.looped && this.#authorizer.refusal(from.link.principal, need) !== undefined) return false;
      admitted.peers.add(from);
    }
    return sender.endsWith(admitted.mark);
  }
}

export function processMark(address: string, holder: Principal): string {
  return markOf(address) + sealOf(holder);
}

export function markOf(text: string): string {
  return `-${createHash('sha256').update(text).digest('hex').slice(0, MARK_LENGTH)}`;
}
