import { createHash } from 'node:crypto';
import type { Hello } from '../../orb/link/handshake.js';
import { sealOf, type Principal } from '../../orb/link/principal.js';
import type { Peer } from '../toolkit/peers/peer.js';
import type { Identity } from '../toolkit/peers/peer-link.js';
import type { Receiver, Screen } from '../toolkit/peers/switchboard.js';
import type { Guard } from './guard.js';
import { anyOf } from './rights.js';

const MARK_LENGTH = 20;

/**
 * Guarantee: a member hears only processes that may join its group, whichever side dialled, and only about that group.
 *
 * One link and one failure detector serve all groups, and a member of one group can put any id in that group's views.
 * So ids carry marks. A process's has its certificate's, so that no other can speak under it, and its address's, so that
 * it is never looked for elsewhere and found dead. A member's has its group's, so that it cannot be led to write to another.
 */
export class PeerScreen implements Screen {
  readonly #guard: Guard;
  /** A yes lasts. To stop hearing a member whose heartbeats still come would stall the group. */
  readonly #admitted = new WeakMap<Receiver, { readonly mark: string; readonly peers: WeakSet<Peer> }>();
  /** The name of each group that has had a member here. Its frames may wait to be sent again after it has gone. */
  readonly #hosted = new Set<string | undefined>();

  constructor(guard: Guard) {
    this.#guard = guard;
  }

  refusal(hello: Hello, peer: Principal | undefined): string | undefined {
    if (!peer?.server) return this.#guard.refuse(peer, 'link as a member without a server certificate');
    const own = hello.process.endsWith(processMark(hello.address, peer));
    return own ? undefined : this.#guard.refuse(peer, 'use the id of another process');
  }

  genuine({ process, address }: Identity): boolean {
    return process.slice(0, process.lastIndexOf('-')).endsWith(markOf(address));
  }

  memberMark(groupId: string): string {
    return markOf(groupId);
  }

  hosts(groupId: string): void {
    this.#hosted.add(this.#guard.subject(groupId).name);
  }

  /** One session carries the frames of all groups, so a relay must be free to join them all. */
  mayRelay(relay: Principal | undefined): boolean {
    const need = [...this.#hosted].map((name) => anyOf(name, 'join'));
    return need.length > 0 && this.#guard.allows(relay, need);
  }

  admits(receiver: Receiver, sender: string, from: Peer): boolean {
    let admitted = this.#admitted.get(receiver);
    if (!admitted) this.#admitted.set(receiver, (admitted = { mark: markOf(receiver.groupId), peers: new WeakSet() }));
    if (!admitted.peers.has(from)) {
      const need = [anyOf(this.#guard.subject(receiver.groupId).name, 'join')];
      if (!from.link.looped && this.#guard.refusal(from.link.principal, need) !== undefined) return false;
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
