import type { History, ReplicaEvent } from './history.js';

/**
 * Single bad links change no view: each view lets in a servant that has never been in, or drops one that was killed.
 * `killed` holds the events of those.
 */
export function checkSteadyViews({ replicas }: History, killed: readonly ReplicaEvent[][]): string[] {
  const viewsOf = (events: readonly ReplicaEvent[]) => events.filter((event) => event.kind === 'view');
  const dead = new Set(viewsOf(killed.flat()).map(({ self }) => self));
  const problems = new Set<string>();
  for (const views of replicas.map(viewsOf)) {
    views.slice(1).forEach(({ viewId, members, self }, index) => {
      const before = views[index];
      const dropped = before.members.filter((member) => !members.includes(member));
      if (self !== before.self) problems.add(`${before.self} was out, and came back in view ${viewId}`);
      else if (members.join() === before.members.join()) problems.add(`view ${viewId} has the members of the last`);
      else if (dropped.some((member) => !dead.has(member))) problems.add(`view ${viewId} dropped a healthy member`);
    });
  }
  return [...problems];
}
