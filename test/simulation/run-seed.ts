import { sleep } from '../../orb/waiting.js';
import { checkForwarding } from '../checkers/guarantees.js';
import { checkOrdering } from '../checkers/orderings.js';
import type { CallKind } from '../checkers/recorder.js';
import { CohortGroup } from './cohort-group.js';
import { Nemesis } from './nemesis.js';
import { LedgerGroup, Scene } from './scene.js';
import { SimulatedEngine } from './simulated-engine.js';
import { StackTrial } from './stack-trial.js';
import { stories, STORY_CYCLE } from './stories.js';

const FAULT_TIMEOUTS = 6;
const CONVERGE_MS = 90_000;
const ORDERINGS = ['total', 'total', 'total', 'causal', 'total', 'total', 'fifo'];

export interface Verdict {
  problems: string[];
  timeline: string[];
  tally: { faults: number; views: number; calls: number; lost: number };
}

/** One whole run: a phase of faults under load, then a healed phase in which the group must converge and answer. */
export async function runSeed(seed: number): Promise<Verdict> {
  const scene = new Scene(seed, seed % 2 ? 2000 : 800);
  scene.guarded = seed % 13 < 2;
  const tally = { faults: 0, views: 0, calls: 0, lost: 0 };
  const onRejection = (error) => scene.problems.push(`unhandled rejection: ${error?.stack}`);
  process.on('unhandledRejection', onRejection);
  try {
    await scene.scheduler.drive(
      stories[seed % STORY_CYCLE]?.(scene, tally) ??
        play(scene, tally, ORDERINGS[seed % ORDERINGS.length], seed % 5 === 4, seed % 11 < 2),
      600_000,
    );
  } catch (error) {
    scene.problems.push(`the run broke off: ${error.stack}`);
  }
  process.off('unhandledRejection', onRejection);
  for (const group of scene.groups) group.conclude?.();
  const histories = scene.groups.map(({ history }) => history);
  const problems = [...histories.flatMap((history) => checkOrdering(history)), ...scene.problems];
  if (histories[1]) problems.push(...checkForwarding(histories[0], histories[1]));
  tally.views ||= scene.groups[0]?.latest.id ?? 0;
  tally.calls ||= histories[0]?.calls.filter((call) => call.acknowledged).length ?? 0;
  return { problems, timeline: scene.timeline, tally };
}

export async function play(
  scene: Scene,
  tally: Verdict['tally'],
  ordering: string,
  cohort: boolean,
  layered: boolean,
  sizes = [2, 3, 3, 4, 5, 5, 6],
) {
  const downToOne = (scene.downToOne = scene.chance(0.15));
  const hosts = downToOne ? 1 : scene.pick([1, 1, 2, 9, 9]);
  const addresses = (name: string, count: number) =>
    Array.from({ length: count }, (_, index) => `host${index % hosts}:${name}${index}`);
  scene.drift = scene.pick([0, 0.05]);
  scene.network.delayMs = scene.between(0.2, 5);
  const Group = cohort ? CohortGroup : LedgerGroup;
  const group = new Group(scene, addresses('10', scene.pick(sizes)));
  const other = scene.chance(0.25) ? new LedgerGroup(scene, addresses('20', scene.pick([2, 3]))) : undefined;
  group.slowestMs = scene.pick([2, 20, 150]);
  if (scene.chance(0.25)) group.checkpointBytes = scene.pick([300, 3000, 1e6]);
  for (const slot of group.slots) group.folderOf(slot).flushMs = scene.pick([1, 5, 40]);
  const setUp = scene.pick(['embedded', 'embedded', 'embedded', 'embedded', 'coordinated', 'groupz']);
  if (setUp !== 'embedded') scene.engine = new SimulatedEngine(scene);
  const stack = cohort || group.checkpointBytes || setUp === 'groupz' ? 'total' : ordering;
  scene.note(`set-up: ${setUp}, ${stack}${group.checkpointBytes ? ', durable' : ''}`);
  const trial = layered ? new StackTrial(scene, group, stack) : undefined;
  const policy = { toolkit: setUp === 'groupz' ? setUp : undefined, stack: trial?.stack ?? stack };
  await scene.startNaming();
  await Promise.all([group.create(Math.ceil(group.slots.length * scene.between(0.5, 1)), policy), other?.create()]);

  const callers = Array.from({ length: scene.pick([2, 3]) }, (_, index) => group.caller(`host0:30${index}`, other));
  const nemesis = new Nemesis(scene, scene.groups, callers, downToOne);
  const working = callers.map((caller, index) => work(scene, caller, nemesis, index === 1));
  if (trial) working.push(trial.run(() => nemesis.active, downToOne));
  nemesis.onFault = () => scene.chance(0.3) && working.push(flurry(scene, scene.pick(callers)));
  await Promise.race([nemesis.run(), scene.scheduler.sleep(FAULT_TIMEOUTS * scene.failureTimeoutMs)]);
  nemesis.end();
  tally.faults = nemesis.count;
  await Promise.all(working);

  const healed = await Promise.all(scene.groups.map((each) => converge(scene, each, downToOne)));
  scene.problems.push(...(trial?.problems() ?? []));
  if (healed.includes(false)) return void tally.lost++;
  for (const caller of [...callers, group.caller('host0:399')]) {
    for (const kind of ['all', 'read'] as const) {
      if (!(await caller.call(kind, CONVERGE_MS)).acknowledged)
        scene.problems.push(`no answer to ${caller.caller} after healing`);
    }
  }
  if (other && !(await other.caller('host0:398').call('all')).acknowledged)
    scene.problems.push('no answer from the other group');
  const views = scene.groups.map(({ latest }) => latest.id).join();
  await scene.scheduler.sleep(scene.failureTimeoutMs * 1.5);
  if (scene.groups.map(({ latest }) => latest.id).join() !== views) scene.problems.push('the views did not settle');
  for (const each of scene.groups) each.finish();
}

/** Bursts of calls that do not wait for each other. */
export async function work(
  scene: Scene,
  caller: ReturnType<LedgerGroup['caller']>,
  nemesis: { active: boolean },
  mostlyReads: boolean,
) {
  const writes: CallKind[] = [
    'append',
    'append',
    'majority',
    'all',
    'slow',
    'post',
    'vote',
    caller.other ? 'forward' : 'append',
  ];
  const kinds: CallKind[] = mostlyReads && scene.chance(0.7) ? ['read'] : [...writes, 'read', 'read', 'chosen'];
  const underWay = [];
  while (nemesis.active) {
    const timeoutMs = scene.pick([0.3, 2, 8, 8]) * scene.failureTimeoutMs;
    const burst = Array.from({ length: scene.pick([1, 1, 2, 6]) }, () => caller.call(scene.pick(kinds), timeoutMs));
    underWay.push(...burst);
    if (scene.chance(0.5)) await Promise.all(burst);
    await sleep(caller.process.clock, scene.between(0, scene.pick([0.005, 0.15, 0.5]) * scene.failureTimeoutMs));
  }
  await Promise.all(underWay);
}

/** Calls a round trip or less apart, so that some are at every stage when a view ends. */
async function flurry(scene: Scene, caller: ReturnType<LedgerGroup['caller']>) {
  const underWay = [];
  while (underWay.length < 16) {
    underWay.push(caller.call('append'));
    await sleep(caller.process.clock, scene.between(0, Math.min(scene.network.delayMs, 10) * 1.5));
  }
  await Promise.all(underWay);
}

/** False if the faults took more than the guarantees cover. */
export async function converge(scene: Scene, group: LedgerGroup, downToOne: boolean) {
  const giveUpAt = scene.scheduler.now + CONVERGE_MS;
  let steady = 0;
  // Losses from the last faults may still end a view or two, so it must hold for a while.
  for (let checks = 0, viewId = 0; steady < 3; checks++) {
    // A durable group must always come back, once every folder has.
    for (const slot of group.checkpointBytes ? group.slots : []) if (!slot.process) void group.start(slot);
    await scene.scheduler.sleep(scene.failureTimeoutMs / 2);
    steady = group.converged && viewId === group.latest.id ? steady + 1 : 0;
    viewId = group.latest.id;
    const excused = downToOne ? !group.running.some((slot) => slot.membership) : !group.hasQuorum();
    if (steady === 0 && excused && !group.checkpointBytes && checks > 6) return false;
    if (scene.scheduler.now < giveUpAt) continue;
    scene.problems.push(`the group did not converge; its last view is ${group.latest.id}: ${group.latest.addresses}`);
    return false;
  }
  return true;
}
