import type { Replica } from '../replica/replica.js';
import type { GroupView } from '../toolkit/adaptor.js';
import { processOf } from '../toolkit/peers/protocol.js';
import type { Registry } from './registry.js';

// Rank 0 keeps its group's record in the registries.

export function publishView(registries: readonly Registry[], groupId: string, view: GroupView, replica: Replica): void {
  if (view.members[0]?.id !== replica.id) return;
  const holders = view.members.map(({ id, address, durable }) => ({ address, durable, process: processOf(id) }));
  for (const registry of registries) registry.publish(groupId, view.id, holders, true);
}

export function publishEnd(registries: readonly Registry[], groupId: string, replica: Replica): void {
  const view = replica.groupView;
  if (view?.members[0]?.id !== replica.id) return;
  for (const registry of registries) {
    // The last member out says so, since no other host could ever prove it dead.
    if (replica.emptied && !replica.archive) registry.publish(groupId, view.id + 1, [], false);
    else registry.withdraw(groupId);
  }
}
