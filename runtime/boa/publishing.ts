import type { Replica } from '../replica/replica.js';
import type { GroupMember, GroupView } from '../toolkit/adaptor.js';
import { processOf } from '../toolkit/peers/protocol.js';
import type { Holder, Registry } from './registry.js';

/** As many as a record keeps. */
const MAX_LOST = 16;

/** Rank 0 keeps its group's record in the registries. Every member has a publisher, since any may become rank 0. */
export class Publisher {
  /** The members that were left out of a view against their will, and have not come back. */
  lost: readonly Holder[] = [];
  readonly #registries: readonly Registry[];
  readonly #groupId: string;
  #holders: readonly Holder[] = [];

  constructor(registries: readonly Registry[], groupId: string) {
    this.#registries = registries;
    this.#groupId = groupId;
  }

  onView(view: GroupView, replica: Replica): void {
    const holders = view.members.map(holderOf);
    const failed = this.#holders.filter(({ address }) => view.cause?.lost.includes(address));
    const out = ({ address }: Holder): boolean => holders.every((each) => each.address !== address);
    this.lost = [...this.lost, ...failed].filter(out).slice(-MAX_LOST);
    this.#holders = holders;
    if (view.members[0]?.id !== replica.id) return;
    for (const registry of this.#registries)
      registry.publish(this.#groupId, recordedIdOf(view), holders, true, this.lost);
  }

  onEnded(replica: Replica): void {
    const view = replica.groupView;
    if (view?.members[0]?.id !== replica.id) return;
    for (const registry of this.#registries) {
      // The last member out says so, since no other host could ever prove it dead.
      if (replica.emptied && !replica.archive) registry.publish(this.#groupId, view.id + 1, [], false);
      else registry.withdraw(this.#groupId);
    }
  }
}

/** A view without a quorum may be given up, so it must not displace the record of one that has a quorum and a lower id. */
export function recordedIdOf({ id, quorum }: Pick<GroupView, 'id' | 'quorum'>): number {
  return quorum && !quorum.forming ? quorum.lastQuorate : id;
}

export function holderOf({ id, address, durable }: Pick<GroupMember, 'id' | 'address' | 'durable'>): Holder {
  return { address, durable, process: processOf(id) };
}
