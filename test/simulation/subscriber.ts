import { sleep } from '../../orb/async/waiting.js';
import type { Watch } from '../checkers/subscribers.js';
import type { Simulation } from '../support/simulation.js';

/** Watches a group from this process until `signal` aborts, and begins a new watch whenever one throws. */
export function subscribe(sim: Simulation, process, reference: string, signal: AbortSignal) {
  const subscriber = { watches: [] as Watch[], latest: undefined };
  const group = process.parts.orb.string_to_object(reference);
  sim.watched.add(reference);
  const run = async () => {
    while (!signal.aborted) {
      const watch: Watch = { changes: [] };
      subscriber.watches.push(watch);
      try {
        for await (const change of group.$watch({ signal })) {
          subscriber.latest = change;
          watch.changes.push({ members: [...change.view.members], state: change.state });
        }
      } catch (error) {
        watch.error = error;
      }
      await sleep(process.clock, 100);
    }
  };
  void run();
  return subscriber;
}
