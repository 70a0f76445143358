import { sleep } from '../../orb/async/waiting.js';
import { CohortGroup } from '../support/cohort-group.js';
import { SimulatedEngine } from '../support/simulated-engine.js';
import { LedgerGroup, type Simulation } from '../support/simulation.js';
import { coreMix } from './fault-mix.js';
import { Nemesis } from './nemesis.js';
import { noted } from './noted-group.js';
import { anyQos } from './relay-scenarios.js';
import type { Verdict } from './run-seed.js';
import * as checkers from '../checkers/subscribers.js';

const FAULT_TIMEOUTS = 6;
const CONVERGE_MS = 90_000;
const hostOf = ({ address }: { address: string }) => address.split(':')[0];

/** A source, its subscribers and its target, under the usual faults and the loss of whole sites. */
export async function subscribersScenario(sim: Simulation, tally: Verdict['tally']) {
  const { scheduler, failureTimeoutMs } = sim;
  const services = sim.chance(0.7);
  const lives = new Map();
  const sites = ['host0', 'host1', 'host2'];
  const cohort = sim.chance(0.25);
  const source = new (noted(cohort ? CohortGroup : LedgerGroup))(
    sim,
    [...sites.map((host) => `${host}:10`), 'host0:11'],
    services,
    lives,
  );
  const target = new (noted(sim.chance(0.2) ? CohortGroup : LedgerGroup))(
    sim,
    sites.map((host) => `${host}:20`),
    true,
    lives,
  );
  if (sim.chance(0.2)) source.checkpointBytes = sim.pick([300, 1e6]);
  if (sim.chance(0.2)) target.checkpointBytes = sim.pick([300, 1e6]);
  if (sim.chance(0.25)) sim.engine = new SimulatedEngine(sim);
  if (sim.chance(0.2)) sim.detector = anyQos(sim);
  if (sim.chance(0.2)) sim.place = (address) => hostOf({ address });
  const mix = () => ({ sticky: sim.chance(0.2), toolkit: sim.engine && sim.chance(0.4) ? 'groupz' : undefined });
  const loose = !services && !cohort && !source.checkpointBytes && sim.chance(0.5);
  const sourcePolicy = loose ? { stack: sim.pick(['causal', 'fifo']) } : mix();
  const voting = () => ({ voteOn: sim.pick([[], ['failure', 'leave', 'source']]) });
  sim.network.delayMs = sim.between(0.2, 5);
  await sim.startNaming();
  await source.create(undefined, { ...sourcePolicy, services: services && voting() });
  const subscribers = [source.caller('host0:30'), source.caller('host1:30')];
  const { orb, naming } = subscribers[0].process.parts;
  await naming.bind('source', orb.string_to_object(source.reference));
  await target.create(undefined, { ...mix(), services: voting(), source: 'source' });
  const caller = target.caller('host2:30');

  const watches: checkers.Watch[] = [];
  const stop = new AbortController();
  const latest = subscribers.map(({ process }) => keepWatching(process, source.reference, watches, stop.signal));
  const nemesis = new Nemesis(sim, [source, target], [...subscribers, caller], coreMix(sim, source));
  nemesis.onFault = () => {
    const site = sim.pick(sites);
    const doomed = [source, target].map(
      (group) => [group, group.running.find((slot) => hostOf(slot) === site)] as const,
    );
    if (sim.chance(0.25) && doomed.every(([group, slot]) => slot && group.hasQuorum(slot)))
      for (const [group, slot] of doomed) group.crash(slot);
  };
  const work = async () => {
    for (let value = 1; nemesis.active; value++) {
      for (const each of [caller, subscribers[0]]) void each.call('append', failureTimeoutMs * 2);
      // One at a time, so that the values rise. One whose end is unknown is the last.
      const member = services && sim.pick(source.running)?.membership;
      const ended = await Promise.race([
        member ? member.services.setState(value).catch(({ completed }) => completed === 'no') : true,
        scheduler.sleep(failureTimeoutMs * 4),
      ]);
      if (!ended) return;
      await scheduler.sleep(sim.between(0, sim.pick([0.01, 0.5]) * failureTimeoutMs));
    }
  };
  const working = work();
  await Promise.race([nemesis.run(), scheduler.sleep(FAULT_TIMEOUTS * failureTimeoutMs)]);
  nemesis.end();
  tally.faults = nemesis.count;
  await working;

  const unmet = () => {
    const now = checkers.changesOf(source.steps).at(-1);
    const due = target.running.filter((slot) => now.members.some((member) => hostOf(member) === hostOf(slot)));
    const last = checkers.sequenceOf(target.steps).at(-1);
    const list = (members) =>
      members
        .map(({ address }) => address)
        .sort()
        .join();
    if (!source.converged || list(now.members) !== list(source.running)) return 'the source did not converge';
    if (
      latest.some(
        ({ change }) => !change || list(change.view.members) !== list(now.members) || change.state !== now.state,
      )
    )
      return 'a subscriber did not get the latest change';
    if (list(last.members) !== list(due) || list(target.running.filter((slot) => slot.membership?.view)) !== list(due))
      return `the target has ${list(last.members)}, not ${list(due)}`;
    return due.length > 0 && last.sourceState !== now.state ? "the target lacks the source's state value" : undefined;
  };
  for (let waitedMs = 0, steady = 0; steady < 3; waitedMs += failureTimeoutMs / 2) {
    // A durable group must always come back, once every folder has. A target's folders need their sites' sources.
    const revived = target.checkpointBytes ? [source, target] : source.checkpointBytes ? [source] : [];
    for (const group of revived) for (const slot of group.slots) if (!slot.process) void group.start(slot);
    await scheduler.sleep(failureTimeoutMs / 2);
    const problem = unmet();
    steady = problem ? 0 : steady + 1;
    // A member of the target leaves when its site has no member of the source, so the source's faults reach it too.
    const harmed = (group) => sim.faults.mayHaveLost(group) || (group === target && sim.faults.touched(source));
    const excused = [source, target].some((group) => harmed(group) && !group.hasQuorum() && !group.checkpointBytes);
    if (problem && excused && waitedMs > failureTimeoutMs * 3) tally.lost++;
    else if (problem && waitedMs > CONVERGE_MS) sim.problems.push(problem);
    else continue;
    break;
  }
  stop.abort();
  for (const group of tally.lost > 0 ? [source, target] : []) group.abandon();
  tally.calls = target.history.calls.filter(({ acknowledged }) => acknowledged).length;
  // A durable source is never taken for dead.
  const deadAt = source.checkpointBytes ? Infinity : source.deadAt;
  sim.problems.push(
    ...checkers.checkWatches(source.steps, watches),
    ...checkers.checkReflection(target.steps),
    ...checkers.checkSourceFirst(source.steps, target.steps, lives, deadAt),
    ...checkers.checkCastOuts(source.steps, target.steps, lives, deadAt),
  );
}

/** Begins again whenever the watch throws. */
function keepWatching(process, reference: string, watches: checkers.Watch[], signal: AbortSignal) {
  const latest = { change: undefined };
  const group = process.parts.orb.string_to_object(reference);
  const run = async () => {
    while (!signal.aborted) {
      const watch: checkers.Watch = { changes: [] };
      watches.push(watch);
      try {
        for await (const change of group.$watch({ signal })) {
          latest.change = change;
          watch.changes.push({ members: [...change.view.members], state: change.state });
        }
      } catch (error) {
        watch.error = error;
      }
      await sleep(process.clock, 100);
    }
  };
  void run();
  return latest;
}
