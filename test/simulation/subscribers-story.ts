import { sleep } from '../../orb/waiting.js';
import * as checkers from '../checkers/subscribers.js';
import { CohortGroup } from './cohort-group.js';
import { anyQos } from './detector-stories.js';
import { coreMix } from './fault-mix.js';
import { Nemesis } from './nemesis.js';
import { noted } from './noted-group.js';
import type { Verdict } from './run-seed.js';
import { LedgerGroup, type Scene } from './scene.js';
import { SimulatedEngine } from './simulated-engine.js';

const FAULT_TIMEOUTS = 6;
const CONVERGE_MS = 90_000;
const hostOf = ({ address }: { address: string }) => address.split(':')[0];

/** A source, its subscribers and its target, under the usual faults and the loss of whole sites. */
export async function subscribersStory(scene: Scene, tally: Verdict['tally']) {
  const { scheduler, failureTimeoutMs } = scene;
  const services = scene.chance(0.7);
  const lives = new Map();
  const sites = ['host0', 'host1', 'host2'];
  const cohort = scene.chance(0.25);
  const source = new (noted(cohort ? CohortGroup : LedgerGroup))(
    scene,
    [...sites.map((host) => `${host}:10`), 'host0:11'],
    services,
    lives,
  );
  const target = new (noted(scene.chance(0.2) ? CohortGroup : LedgerGroup))(
    scene,
    sites.map((host) => `${host}:20`),
    true,
    lives,
  );
  if (scene.chance(0.2)) source.checkpointBytes = scene.pick([300, 1e6]);
  if (scene.chance(0.2)) target.checkpointBytes = scene.pick([300, 1e6]);
  if (scene.chance(0.25)) scene.engine = new SimulatedEngine(scene);
  if (scene.chance(0.2)) scene.detector = anyQos(scene);
  if (scene.chance(0.2)) scene.place = (address) => hostOf({ address });
  const mix = () => ({ sticky: scene.chance(0.2), toolkit: scene.engine && scene.chance(0.4) ? 'groupz' : undefined });
  const loose = !services && !cohort && !source.checkpointBytes && scene.chance(0.5);
  const sourcePolicy = loose ? { stack: scene.pick(['causal', 'fifo']) } : mix();
  const voting = () => ({ voteOn: scene.pick([[], ['failure', 'leave', 'source']]) });
  scene.network.delayMs = scene.between(0.2, 5);
  await scene.startNaming();
  await source.create(undefined, { ...sourcePolicy, services: services && voting() });
  const subscribers = [source.caller('host0:30'), source.caller('host1:30')];
  const { orb, naming } = subscribers[0].process.parts;
  await naming.bind('source', orb.string_to_object(source.reference));
  await target.create(undefined, { ...mix(), services: voting(), source: 'source' });
  const caller = target.caller('host2:30');

  const watches: checkers.Watch[] = [];
  const stop = new AbortController();
  const latest = subscribers.map(({ process }) => keepWatching(process, source.reference, watches, stop.signal));
  const nemesis = new Nemesis(scene, [source, target], [...subscribers, caller], coreMix(scene, source));
  nemesis.onFault = () => {
    const site = scene.pick(sites);
    const doomed = [source, target].map(
      (group) => [group, group.running.find((slot) => hostOf(slot) === site)] as const,
    );
    if (scene.chance(0.25) && doomed.every(([group, slot]) => slot && group.hasQuorum(slot)))
      for (const [group, slot] of doomed) group.crash(slot);
  };
  const work = async () => {
    for (let value = 1; nemesis.active; value++) {
      for (const each of [caller, subscribers[0]]) void each.call('append', failureTimeoutMs * 2);
      // One at a time, so that the values rise. One whose end is unknown is the last.
      const member = services && scene.pick(source.running)?.membership;
      const ended = await Promise.race([
        member ? member.services.setState(value).catch(({ completed }) => completed === 'no') : true,
        scheduler.sleep(failureTimeoutMs * 4),
      ]);
      if (!ended) return;
      await scheduler.sleep(scene.between(0, scene.pick([0.01, 0.5]) * failureTimeoutMs));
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
    const trouble = unmet();
    steady = trouble ? 0 : steady + 1;
    // A member of the target leaves when its site has no member of the source, so the source's faults reach it too.
    const harmed = (group) => scene.faults.mayHaveLost(group) || (group === target && scene.faults.touched(source));
    const excused = [source, target].some((group) => harmed(group) && !group.hasQuorum() && !group.checkpointBytes);
    if (trouble && excused && waitedMs > failureTimeoutMs * 3) tally.lost++;
    else if (trouble && waitedMs > CONVERGE_MS) scene.problems.push(trouble);
    else continue;
    break;
  }
  stop.abort();
  for (const group of tally.lost > 0 ? [source, target] : []) group.abandon();
  tally.calls = target.history.calls.filter(({ acknowledged }) => acknowledged).length;
  // A durable source is never taken for dead.
  const deadAt = source.checkpointBytes ? Infinity : source.deadAt;
  scene.problems.push(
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
