import * as checkers from '../checkers/subscribers.js';
import { CohortGroup } from '../support/cohort-group.js';
import { LedgerGroup, type Simulation } from '../support/simulation.js';
import { coreMix } from './fault-mix.js';
import { configureDurability, configureProcesses, policyOf, startCallee } from './feature-setup.js';
import { FeatureSet } from './features.js';
import { Nemesis } from './nemesis.js';
import type { RunResult } from './run-seed.js';
import { withStepRecording } from './step-recording.js';
import { subscribe } from './subscriber.js';

const FAULT_TIMEOUTS = 6;
const CONVERGE_MS = 90_000;
const SITES = ['host0', 'host1', 'host2'];
const hostOf = ({ address }: { address: string }) => address.split(':')[0];
const list = (members) =>
  members
    .map(({ address }) => address)
    .sort()
    .join();

/** A source, its subscribers and its target, under the usual faults and the loss of whole sites. */
export async function subscribersScenario(sim: Simulation, tally: RunResult['tally'], features: FeatureSet) {
  const { scheduler, failureTimeoutMs } = sim;
  const lifetimes = new Map();
  const chain = await startChain(sim, features, lifetimes);
  const [source, target] = chain;
  const callers = [
    source.caller('host0:30', source.callee),
    source.caller('host1:30'),
    target.caller('host2:30', target.callee),
  ];
  const stop = new AbortController();
  const subscribers = chain
    .filter((group) => group.features.has('watch'))
    .flatMap((group) =>
      callers
        .slice(0, 2)
        .map(({ process }) => ({ group, seen: subscribe(sim, process, group.reference, stop.signal) })),
    );

  const nemesis = new Nemesis(sim, chain, callers, coreMix(sim, source));
  nemesis.onFault = () => {
    const site = sim.pick(SITES);
    const victims = chain.map((group) => [group, group.running.find((slot) => hostOf(slot) === site)] as const);
    if (sim.chance(0.25) && victims.every(([group, slot]) => slot && group.hasQuorum(slot)))
      for (const [group, slot] of victims) group.crash(slot);
  };
  const work = async () => {
    for (let value = 1; nemesis.active; value++) {
      for (const each of [callers[2], callers[0]])
        void each.call(each.other ? 'forward' : 'append', failureTimeoutMs * 2);
      // State values are set one at a time, so that they rise. After one whose outcome is unknown, no more are set.
      const member = source.features.has('services') && sim.pick(source.running)?.membership;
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

  await converge(sim, tally, chain, subscribers);
  stop.abort();
  for (const group of tally.lost > 0 ? chain : []) group.abandon();
  tally.calls = target.history.calls.filter(({ acknowledged }) => acknowledged).length;
  for (const { group, seen } of subscribers)
    sim.problems.push(...checkers.checkWatches(group.steps, seen.watches, group.restarts.length > 0));
  for (const [index, { steps }] of chain.slice(1).entries()) {
    const itsSource = chain[index];
    // A durable source is never taken for dead.
    const deadAt = itsSource.checkpointBytes ? Infinity : itsSource.deadAt;
    sim.problems.push(
      ...checkers.checkSourceUpdates(steps),
      ...checkers.checkSourceFirst(itsSource.steps, steps, lifetimes, deadAt),
      ...checkers.checkCastOuts(itsSource.steps, steps, lifetimes, deadAt),
    );
  }
}

/**
 * Starts a source and its target, and a third group if that target is to be a source too. The planned features go to
 * the target if they include `source`, and otherwise to the source.
 */
async function startChain(sim: Simulation, planned: FeatureSet, lifetimes: Map<string, checkers.MemberLifetime>) {
  const forTarget = planned.has('source');
  const sets = [new FeatureSet(forTarget ? ['watch'] : planned), new FeatureSet(forTarget ? planned : ['source'])];
  if (sets[1].has('isSource')) sets.push(new FeatureSet(['source']));
  planned.offer('engine', sim.chance(0.25));
  planned.offer('detector', sim.chance(0.2));
  if (planned.offer('zones', sim.chance(0.2))) sim.assignZone = (address) => hostOf({ address });
  configureProcesses(sim, planned);
  sim.network.delayMs = sim.between(0.2, 5);
  await sim.startNaming();

  const chain = sets.map((features, index) => {
    features.offer('services', sim.chance(0.7));
    features.offer('cohort', sim.chance(0.25));
    features.offer('dataFolder', sim.chance(0.2));
    features.offer(sim.pick(['causal', 'fifo']), sim.chance(0.5));
    features.offer('sticky', sim.chance(0.2));
    features.offer('groupz', sim.engine && sim.chance(0.4));
    const addresses = [...SITES.map((site) => `${site}:1${index}0`), ...(index === 0 ? ['host0:101'] : [])];
    const Group = withStepRecording(features.has('cohort') ? CohortGroup : LedgerGroup);
    const group = new Group(sim, addresses, features.has('services'), lifetimes);
    configureDurability(group, features, [300, 1e6]);
    return Object.assign(group, { features, sourceName: `group${index}` });
  });
  const { orb, naming } = sim.start('operator:1').parts;
  for (const [index, group] of chain.entries()) {
    const { features, majorityOf, sourceName } = group;
    const services = features.has('services') && { voteOn: sim.pick([[], ['failure', 'leave', 'source']]) };
    await group.create(undefined, {
      ...policyOf(features, majorityOf),
      services,
      source: chain[index - 1]?.sourceName,
    });
    await naming.bind(sourceName, orb.string_to_object(group.reference));
    group.callee = await startCallee(sim, features);
  }
  await orb.shutdown();
  return chain;
}

/** Waits until the source has one view, and the subscribers and the targets have followed it. */
async function converge(sim: Simulation, tally: RunResult['tally'], chain, subscribers) {
  const { scheduler, failureTimeoutMs, faults } = sim;
  // A durable group must come back once every folder has, and a group with an activity criterion needs its members.
  // Those members in turn need their sites' sources.
  const last = chain.findLastIndex(({ features }) => features.has('dataFolder') || features.has('criteria'));
  // A member of a target leaves when its site has no member of the source, so the source's faults reach it too.
  const harmed = (group, index) =>
    faults.mayHaveLost(group) || chain.slice(0, index).some((each) => faults.touched(each));
  for (let waitedMs = 0, steady = 0; steady < 3; waitedMs += failureTimeoutMs / 2) {
    for (const group of chain.slice(0, last + 1))
      for (const slot of group.slots) if (!slot.process) void group.start(slot);
    await scheduler.sleep(failureTimeoutMs / 2);
    const problem = unmet(chain, subscribers);
    steady = problem ? 0 : steady + 1;
    const excused = chain.some((group, index) => harmed(group, index) && !group.hasQuorum() && !group.checkpointBytes);
    if (problem && excused && waitedMs > failureTimeoutMs * 3) return void tally.lost++;
    if (problem && waitedMs > CONVERGE_MS) return void sim.problems.push(problem);
  }
}

/** Says what has not converged yet, if anything. */
function unmet(chain, subscribers) {
  const latestOf = ({ steps }) => checkers.sequenceOf(steps).at(-1);
  const [source, ...targets] = chain;
  if (!source.converged || list(latestOf(source).members) !== list(source.running))
    return 'the source did not converge';
  for (const [index, target] of targets.entries()) {
    const [upstream, last] = [latestOf(chain[index]), latestOf(target)];
    const due = target.running.filter((slot) => upstream.members.some((member) => hostOf(member) === hostOf(slot)));
    if (list(last.members) !== list(due) || list(target.running.filter((slot) => slot.membership?.view)) !== list(due))
      return `the target has ${list(last.members)}, not ${list(due)}`;
    if (due.length > 0 && last.sourceState !== upstream.state) return "the target lacks the source's state value";
  }
  for (const { group, seen } of subscribers) {
    const { members, state } = latestOf(group);
    // A target that has been emptied has no member to tell its subscribers.
    if (members.length === 0) continue;
    if (!seen.latest || list(seen.latest.view.members) !== list(members) || seen.latest.state !== state)
      return 'a subscriber did not get the latest change';
  }
}
