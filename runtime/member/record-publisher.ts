import { processOf } from '../gcs/peers/protocol.js';
import type { GroupMember, GroupView } from '../gcs/view.js';
import type { Replica } from '../replica/replica.js';
import type { MemberExtension } from './extension.js';
import { listsLostMembers, type RecordedMember, type Registry } from './registry.js';

const MAX_LOST = 16;

/**
 * Rank 0 keeps its group's record in the registries. Every member has a publisher, since any may become rank 0.
 *
 * A lost member may join again while the naming service is out of reach, and then outlive the others. So it stays on
 * the record, where it keeps `serve` from taking the group for dead. A durable group is never taken for dead.
 */
export class RecordPublisher implements MemberExtension {
  /** The members that were excluded from a view, and have not joined again. */
  lost: readonly RecordedMember[] = [];
  readonly #registries: readonly Registry[];
  readonly #groupId: string;
  #current: readonly RecordedMember[] = [];

  constructor(registries: readonly Registry[], groupId: string) {
    this.#registries = registries;
    this.#groupId = groupId;
  }

  onViewStored(replica: Replica, view: GroupView): void {
    const current = view.members.map(recordedMemberOf);
    // While this servant was out, it could not see who left and who was lost.
    const wasOut = view.members.some(({ id, since }) => id === replica.id && since === view.id);
    const failed = this.#current.filter(({ address }) => wasOut || view.cause?.lost.includes(address));
    const out = ({ address }: RecordedMember): boolean => current.every((each) => each.address !== address);
    this.lost = [...this.lost, ...failed.map((each) => ({ ...each, durable: false }))].filter(out).slice(-MAX_LOST);
    this.#current = current;
    if (view.members[0]?.id !== replica.id) return;
    for (const registry of this.#registries) {
      const listed =
        listsLostMembers(registry) && !current.some(({ durable }) => durable) ? [...current, ...this.lost] : current;
      registry.publish(this.#groupId, recordedIdOf(view), listed, true);
    }
  }

  onEnded(replica: Replica): void {
    const view = replica.groupView;
    if (view?.members[0]?.id !== replica.id) return;
    for (const registry of this.#registries) {
      // The last member to leave records that the group is empty, since no other host could prove that member dead.
      if (replica.emptied && !replica.wal) registry.publish(this.#groupId, view.id + 1, [], false);
      else registry.withdraw(this.#groupId);
    }
  }
}

/** A view without a quorum may be abandoned, so it must not replace the record of a quorate view with a lower id. */
export function recordedIdOf({ id, quorum }: Pick<GroupView, 'id' | 'quorum'>): number {
  return quorum && !quorum.forming ? quorum.lastQuorate : id;
}

export function recordedMemberOf({
  id,
  address,
  durable,
}: Pick<GroupMember, 'id' | 'address' | 'durable'>): RecordedMember {
  return { address, durable, process: processOf(id) };
}
