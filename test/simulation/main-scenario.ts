import { EPOCH_MS } from '../../testing/scheduler.js';
import { CohortGroup } from '../support/cohort-group.js';
import { hostOf } from '../support/fault-record.js';
import { LedgerGroup, type Simulation } from '../support/simulation.js';
import { auditDisks } from './disk-audit.js';
import { drawMix, type FaultProfile } from './fault-mix.js';
import { LOOPBACK } from './faults.js';
import { configureProcesses, orderingOf, policyOf } from './feature-setup.js';
import type { FeatureSet } from './features.js';
import { converge, healingTimeoutMs } from './healing.js';
import { callWithKeys } from './keyed-calls.js';
import { LayerWorkload } from './layer-workload.js';
import { auditLeases } from './lease-audit.js';
import { pauseEverything } from './long-pause.js';
import { loseMinority } from './lost-minority.js';
import { Nemesis } from './nemesis.js';
import { backUpAndRestore } from './restore.js';
import type { RunResult } from './run-seed.js';
import { keepMemberSlow } from './slow-member.js';
import { outliveRecord } from './stale-record.js';
import { refreshReferences, supervise } from './supervisor.js';
import { probeNewViews, rapidCalls, readAfterOthersWrites, work, type Caller } from './workload.js';

/** How long the faults go on, as a multiple of `sim.paceMs`. */
const FAULT_PACES = 6;

export interface Plan {
  readonly profiles: FaultProfile[];
  /** The default policy, with the embedded engine and no data folders. */
  readonly plain?: boolean;
  readonly ordering?: string;
  readonly cohort?: boolean;
  readonly layered?: boolean;
  readonly sizes?: number[];
}

/** A phase of faults under load, and then a healed phase in which the group must converge and answer. */
export async function mainScenario(sim: Simulation, tally: RunResult['tally'], features: FeatureSet, plan: Plan) {
  const { profiles } = plan;
  const { group, other, layerWorkload, allVote } = await setUp(sim, features, plan);
  const host = hostOf(group.slots[0].address);
  const callers = Array.from({ length: profiles.includes('callers') ? 4 : sim.pick([2, 2, 3]) }, (_, index) =>
    group.caller(`${host}:30${index}`, other),
  );
  const nemesis = new Nemesis(sim, sim.groups, callers, drawMix(sim, group, profiles));
  const stopSupervising = group.name || sim.chance(0.4) ? supervise(group) : undefined;
  if (sim.chance(0.8)) probeNewViews(group, nemesis);
  const sparse = (index: number) => index > 0 && profiles.includes('callers');
  const working = callers.map((caller, index) => work(sim, caller, nemesis, index === 1 && !sparse(1), sparse(index)));
  if (!group.history.ordering && sim.chance(profiles.includes('clocks') ? 1 : 0.3))
    working.push(callWithKeys(group, callers, nemesis));
  if (layerWorkload) working.push(layerWorkload.run(() => nemesis.active, profiles.includes('churn')));
  nemesis.beforeFault = ({ caller }) => {
    if (!sim.chance(profiles.includes('callers') ? 0.6 : 0.25)) return false;
    working.push(
      rapidCalls(
        sim,
        callers.find(({ process }) => process.address === caller),
      ),
    );
    return true;
  };
  void nemesis.run();
  await sim.scheduler.sleep(FAULT_PACES * sim.paceMs);
  nemesis.end();
  tally.faults = nemesis.count;

  const heal = async () => !(await Promise.all(sim.groups.map((each) => converge(each, tally)))).includes(false);
  if (allVote) {
    stopSupervising?.();
    await loseMinority(group, callers[0]);
  }
  let healed = await heal();
  stopSupervising?.();
  if (healed) await Promise.all(working);
  if (healed && group.running.length > 2 && sim.paceMs <= 2000 && sim.chance(profiles.includes('delays') ? 0.5 : 0.1)) {
    await keepMemberSlow(group, nemesis.faults, callers[0]);
    healed = await heal();
  }
  if (healed && sim.paceMs <= 2000 && !layerWorkload && sim.chance(0.12)) {
    const underWay = await pauseEverything(sim, callers);
    if ((healed = await heal())) await Promise.all(underWay);
  }
  if (healed && group.checkpointBytes && !group.majorityOf && !layerWorkload && sim.chance(other ? 0.6 : 0.1)) {
    await backUpAndRestore(group, callers);
    healed = await heal();
  }
  const forgetful = profiles.includes('discovery') && group.name && !group.checkpointBytes && !sim.engine;
  if (healed && forgetful && group.running.length > 1 && sim.paceMs <= 2000 && sim.chance(0.4)) {
    await outliveRecord(group);
    healed = await heal();
  }
  sim.problems.push(...(layerWorkload?.problems() ?? []));
  if (healed && group.history.ordering === 'fifo') await readAfterOthersWrites(sim, callers);
  if (healed) return checkService(group, other, [...callers, group.caller(`${host}:399`)]);
  tally.lost++;
  for (const each of sim.groups) each.abandon();
}

/** Draws the set-up and starts the groups. Each fault profile favours the set-ups in which its faults can matter. */
async function setUp(sim: Simulation, features: FeatureSet, plan: Plan) {
  const { profiles, plain, ordering = 'total', sizes } = plan;
  const cohort = features.offer('cohort', plan.cohort);
  const layered = features.offer('layers', plan.layered);
  const about = (...names: FaultProfile[]) => names.some((name) => profiles.includes(name));
  const durable = features.offer('dataFolder', !plain && (about('recovery') || sim.chance(0.2)));
  const drawn =
    plain || about('recovery', 'discovery') ? 'embedded' : sim.pick(['embedded', 'embedded', 'coordinated', 'groupz']);
  features.offer('engine', drawn !== 'embedded');
  features.offer('groupz', drawn === 'groupz');
  if (ordering !== 'total') features.offer(ordering, true);
  const stack = orderingOf(features);
  const small = about('discovery', 'recovery');
  const voting = features.offer('majorityOf', durable && !layered && sim.chance(0.45));
  const size = Math.max(
    voting ? sim.pick([3, 3, 3, 3, 5]) : 0,
    sim.pick(sizes ?? (small || about('callers') ? [2, 2, 3, 3, 4] : [2, 2, 3, 3, 3, 3, 3, 4, 4, 5, 5, 6])),
  );
  const hosts = about('addresses') ? 9 : sim.pick(small || about('churn', 'survivors') ? [1, 1, 1, 9] : [1, 2, 9, 9]);
  const kind = about('addresses')
    ? sim.pick(['name', 'name', 'IP'])
    : sim.pick(['name', 'IP', hosts === 1 ? 'loopback' : 'IP']);
  const host = (index: number) =>
    sizes ? `host${index}` : { name: `host${index}`, IP: `10.0.0.${index + 1}`, loopback: LOOPBACK }[kind];
  const addresses = (port: string, count: number) =>
    Array.from({ length: count }, (_, index) => `${host(index % hosts)}:${port}${index}`);

  sim.drift = sim.pick([0, 0.05]);
  sim.network.delayMs = sim.between(0.2, 5);
  configureProcesses(sim, features);
  if (!sim.engine && kind !== 'loopback' && sim.chance(small ? 0.8 : 0.3)) sim.namingAddress = `${host(0)}:2809`;
  sim.durableNaming = sim.chance(0.5);
  // An engine frees the name of a group whose members are all dead, or out of its reach.
  sim.faults.mayHaveLostNames = sim.engine !== undefined;
  const group = new (cohort ? CohortGroup : LedgerGroup)(sim, addresses('10', size));
  const nested = features.offer('nestedCalls', sim.chance(small ? 0.15 : 0.2));
  const other = nested ? new LedgerGroup(sim, addresses('20', sim.pick([2, 3]))) : undefined;
  group.slowestMs = sim.pick([2, 20, 150]);
  group.history.clocks = { epochMs: EPOCH_MS, suspendedMs: 0 };
  if (durable) group.checkpointBytes = sim.pick([300, 3000, 1e6]);
  if (voting) group.majorityOf = sim.pick([3, size, size]);
  for (const slot of group.slots) group.folderOf(slot).syncMs = sim.pick([1, 5, 40]);
  // Each member that was started by `serve` polls the naming service, which makes runs of many minutes slow.
  if (stack === 'total' && !layered && sim.paceMs < 60_000 && sim.chance(about('discovery') ? 0.9 : 0.3))
    group.name = 'ledger';
  const traits = [
    ...features,
    voting && `${group.majorityOf} voters`,
    group.name ? 'serve' : 'join',
    sim.durableNaming && 'durable naming',
  ];
  sim.note(`set-up: ${traits.filter(Boolean).join(', ')}; fault profiles: ${profiles.join(', ')}`);

  const layerWorkload = layered ? new LayerWorkload(sim, group, stack) : undefined;
  const policy = plain
    ? {}
    : { ...policyOf(features, group.majorityOf), ...(layerWorkload && { stack: layerWorkload.stack }) };
  auditLeases(group);
  if (durable) auditDisks(group);
  await sim.startNaming();
  const initialCount = voting && sim.chance(0.7) ? size : Math.ceil(size * sim.between(small ? 0.3 : 0.6, 1));
  await Promise.all([group.create(initialCount, policy), other?.create()]);
  // Which folders are a majority is known from outside only once every folder has become a voter.
  const allVote = voting && initialCount === size;
  if (allVote) await sim.scheduler.sleep(sim.failureTimeoutMs / 2);
  if (sim.chance(small ? 0.8 : 0.3)) refreshReferences(group);
  return { group, other, layerWorkload, allVote };
}

/** Checks that the group answers old and new callers, and that its view stops changing. */
async function checkService(group: LedgerGroup, other: LedgerGroup | undefined, callers: Caller[]) {
  const { sim } = group;
  for (const caller of callers) {
    for (const kind of ['all', 'read'] as const) {
      if (!(await caller.call(kind, healingTimeoutMs(group))).acknowledged)
        sim.problems.push(`no answer to ${caller.caller} after healing`);
    }
  }
  if (other && !(await other.caller(`${hostOf(other.slots[0].address)}:398`).call('all')).acknowledged)
    sim.problems.push('no answer from the other group');
  const views = () => sim.groups.reduce((sum, { latest }) => sum + latest.id, 0);
  const before = views();
  await sim.scheduler.sleep(sim.failureTimeoutMs * 1.5);
  // A group whose time has fallen behind takes one view to set it forward.
  const { suspendedMs, wrongFromView } = group.history.clocks;
  // Wall clocks start up to 10 s apart, and in a long run drift further than the 30 s that the group works off gradually.
  const drifted = 10_000 + 2 * sim.drift * sim.scheduler.now > 30_000;
  const allowed = suspendedMs > 0 || wrongFromView !== undefined || drifted ? sim.groups.length : 0;
  if (views() - before > allowed) sim.problems.push('the views did not settle');
  for (const each of sim.groups) each.finish();
}
