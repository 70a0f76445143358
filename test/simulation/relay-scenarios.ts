import { checkSteadyViews } from '../checkers/steady-views.js';
import { SimulatedEngine } from '../support/simulated-engine.js';
import { LedgerGroup, type Simulation } from '../support/simulation.js';
import { drawQos } from './feature-setup.js';
import type { FeatureSet } from './features.js';
import { mainScenario } from './main-scenario.js';
import type { RunResult } from './run-seed.js';
import { work } from './workload.js';

/**
 * The main scenario with the detector, most often with slow links. In some runs the processes are in zones, or some
 * lack the detector.
 */
export async function anyFaultsWithDetector(sim: Simulation, tally: RunResult['tally'], features: FeatureSet) {
  const [qos, share] = [drawQos(sim), sim.pick([1, 1, 0.7])];
  const spawn = sim.spawn.bind(sim);
  sim.spawn = (address, options) => spawn(address, { detector: sim.chance(share) && qos, ...options });
  if (sim.chance(0.3)) sim.assignZone = () => sim.pick(['east', 'west']);
  const ordering = sim.pick(['total', 'total', 'causal', 'fifo']);
  const profiles = [sim.pick(['delays', 'delays', 'partitions', 'anything'])];
  await mainScenario(sim, tally, features, { ordering, cohort: sim.chance(0.2), layered: sim.chance(0.2), profiles });
}

/**
 * One link at a time goes bad, under load. Members join meanwhile, and one may be killed. Only the joins and the kill
 * may change the view.
 */
export async function badLinks(sim: Simulation, tally: RunResult['tally']) {
  const { scheduler, network, failureTimeoutMs } = sim;
  sim.detector = drawQos(sim);
  sim.drift = sim.pick([0, 0.05]);
  network.delayMs = sim.between(0.2, 5);
  if (sim.chance(0.2)) sim.engine = new SimulatedEngine(sim);
  const addresses = Array.from({ length: sim.pick([3, 4, 4, 5]) }, (_, index) => `host${index}:100`);
  const group = new LedgerGroup(sim, addresses);
  await sim.startNaming();
  await group.create(1, { stack: sim.pick(['total', 'total', 'causal']) });
  for (const slot of group.slots.slice(1, sim.pick([2, 3, 5]))) await group.start(slot);

  const load = { active: true };
  const working = [0, 1].map((index) => work(sim, group.caller(`callers:${index}`), load, index === 1));
  const killed = [];
  for (; tally.faults < 3; tally.faults++) {
    const joiner = group.slots.find(({ process }) => !process && killed.length === 0);
    const a = joiner && (group.running.length < 3 || sim.chance(0.5)) ? joiner : sim.pick(group.running);
    const b = sim.pick(group.running.filter((slot) => slot !== a));
    const repair = degradeLink(sim, ...(sim.chance(0.5) ? [a.address, b.address] : [b.address, a.address]));
    await scheduler.sleep(sim.between(0.3, 2) * failureTimeoutMs);
    if (joiner) {
      const error = await group.start(joiner);
      if (error) sim.problems.push(`a bad link kept ${joiner.address} out: ${error.message}`);
    } else if (group.running.length > 3 && sim.chance(0.5)) {
      const victim = sim.pick(group.running.filter((slot) => slot !== a && slot !== b));
      killed.push(group.history.replicas.find((events) => events.some(({ self }) => self === idOf(victim))));
      group.crash(victim);
    }
    await scheduler.sleep(sim.between(0, 2) * failureTimeoutMs);
    await repair();
  }
  load.active = false;
  await Promise.all(working);
  await scheduler.until(() => group.converged);
  if (!(await group.caller('callers:9').call('all')).acknowledged) sim.problems.push('no answer after healing');
  group.finish();
  sim.problems.push(...checkSteadyViews(group.history, killed));
}

function idOf({ membership: { view } }) {
  return view.members[view.rank].id;
}

/** Degrades one link, and returns a function that repairs it. */
function degradeLink(sim: Simulation, from: string, to: string) {
  const { scheduler, network, failureTimeoutMs } = sim;
  const kind = sim.pick(['drop', 'reject', 'slow', 'flap', 'sever'] as const);
  const ways = sim.chance(0.5)
    ? [[from, to]]
    : [
        [from, to],
        [to, from],
      ];
  const lagMs = kind === 'slow' ? sim.between(0.03, 0.6) * failureTimeoutMs : 0;
  sim.note(`${from} ${ways.length > 1 ? '<->' : '->'} ${to}: ${kind}${lagMs > 0 ? ` by ${lagMs.toFixed(0)} ms` : ''}`);
  let over = false;
  const harm = (turn: number) => {
    if (over) return;
    network.heal();
    for (const [a, b] of ways) {
      if (kind === 'slow') network.slow(a, b, lagMs);
      else if (kind === 'sever') network.sever(a, b);
      else if (turn % 2 === 0) network.cut(a, b, kind === 'flap' ? sim.pick(['drop', 'reject']) : kind);
    }
    if (kind === 'flap' || kind === 'sever')
      scheduler.after(sim.between(0.02, 0.7) * failureTimeoutMs, () => harm(turn + 1));
  };
  harm(0);
  return async () => {
    over = true;
    sim.note('the link heals');
    network.heal();
    // The detector counts this link as bad until it has been dialled again, its last probe has been found late, and
    // eight good probes have followed. Another fault before then would make two bad links.
    await scheduler.sleep(failureTimeoutMs * 1.5 + lagMs * 2);
  };
}
