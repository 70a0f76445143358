import { sleep } from '../../orb/async/waiting.js';
import { PROTOCOL_KINDS } from '../../orb/object/group-services.js';
import { checkServices, type ServicesHistory } from '../checkers/services.js';
import { CohortGroup } from '../support/cohort-group.js';
import { LedgerGroup, type Simulation } from '../support/simulation.js';
import { coreMix } from './fault-mix.js';
import { configureDurability, configureProcesses, policyOf, startCallee } from './feature-setup.js';
import type { FeatureSet } from './features.js';
import { converge } from './healing.js';
import { Nemesis } from './nemesis.js';
import type { RunResult } from './run-seed.js';
import { work } from './workload.js';

const ids = (members) => members.map(({ id }) => id);

/** Members propose, vote at random, vote late and expel each other, among calls and faults. */
export async function servicesScenario(sim: Simulation, tally: RunResult['tally'], features: FeatureSet) {
  const { scheduler, failureTimeoutMs } = sim;
  const hosts = sim.pick([1, 9]);
  const group = new (features.offer('cohort', sim.chance(0.25)) ? CohortGroup : LedgerGroup)(
    sim,
    Array.from({ length: sim.pick([3, 4, 5]) }, (_, index) => `host${index % hosts}:10${index}`),
  );
  const services = {
    voteOn: PROTOCOL_KINDS.filter(() => sim.chance(0.6)),
    defaultVote: sim.pick(['approve', 'reject']),
    phaseTimeoutMs: sim.pick([0.1, 0.5, 2]) * failureTimeoutMs,
    responsivenessMs: sim.pick([undefined, failureTimeoutMs / 4]),
  };
  const setUp = sim.pick(['embedded', 'embedded', 'coordinated', 'groupz']);
  features.offer('engine', setUp !== 'embedded');
  features.offer('groupz', setUp === 'groupz');
  configureProcesses(sim, features);
  features.offer('dataFolder', sim.chance(0.3));
  configureDurability(group, features, [300, 3000, 1e6]);
  group.slowestMs = sim.pick([2, 150]);
  group.expected = /the group rejected it|it was expelled/;
  sim.note(`set-up: ${[...features].join(', ')}; ${JSON.stringify(services)}`);

  const history: ServicesHistory = { defaultVote: services.defaultVote, replicas: [], votes: [], proposals: [] };
  const late: string[] = [];
  let faultsActive = false;
  group.instrument = (servant, process) => instrument(group, history, servant, process, () => faultsActive);
  await sim.startNaming();
  await group.create(group.slots.length - 1, { ...policyOf(features, group.majorityOf), services });

  const propose = async ({ membership, address }, kind: string, vote?: boolean) => {
    const proposal = { kind, value: `proposal ${history.proposals.length}` };
    history.proposals.push(proposal);
    const options = { vote, timeoutMs: 30 * failureTimeoutMs };
    try {
      const outcome = await (kind === 'expel'
        ? membership.services.expel(sim.pick(group.slots).address, { ...options, reason: proposal.value })
        : membership.services[kind === 'state' ? 'setState' : kind](proposal.value, options));
      sim.note(`  ${address}'s ${proposal.value}, ${kind} ${outcome.id}: ${outcome.reason ?? 'approved'}`);
      Object.assign(proposal, { outcome: outcome.id });
      return outcome;
    } catch (error) {
      sim.note(`  ${address}'s ${proposal.value}, ${kind}: ${error.name} ${error.message}`);
      Object.assign(proposal, { refused: error.completed === 'no' });
      if (error.name === 'TIMEOUT') late.push(`${proposal.value} of ${address} was never decided`);
      else if (!['TRANSIENT', 'COLLISION', 'NO_RESOURCES', 'BAD_PARAM'].includes(error.name))
        sim.problems.push(error.stack);
    }
  };
  const proposeSomething = () => {
    const slot = sim.pick(
      group.running.filter(({ membership, process }) => membership && process.clock.state === 'running'),
    );
    const kind = sim.chance(0.05) ? 'expel' : sim.pick(['state', 'broadcast']);
    if (slot) underWay.push({ slot, process: slot.process, done: propose(slot, kind) });
  };
  const underWay = [];
  const caller = group.caller('host0:300', await startCallee(sim, features));
  const nemesis = new Nemesis(sim, [group], [caller], coreMix(sim, group));
  faultsActive = true;
  nemesis.onFault = proposeSomething;
  const working = work(sim, caller, nemesis, false);
  void nemesis.run();
  for (const endAt = scheduler.now + 5 * failureTimeoutMs; scheduler.now < endAt; proposeSomething())
    await scheduler.sleep(sim.between(0, sim.pick([0.005, 0.3]) * failureTimeoutMs));
  nemesis.end();
  faultsActive = false;
  tally.faults = nemesis.count;
  await working;

  // An expulsion that was still waiting may take another member.
  const decided = () =>
    Promise.all(
      underWay.flatMap(({ slot, process, done }) =>
        slot.process === process ? Promise.race([done, scheduler.until(() => slot.process !== process)]) : [],
      ),
    );
  if ((await converge(group, tally)) && (await decided(), await converge(group, tally))) {
    const last = await propose(sim.pick(group.running), 'state', true);
    await scheduler.sleep(failureTimeoutMs / 2);
    sim.problems.push(...late);
    if (!last || last.votes.some(({ defaulted }) => defaulted === 'gone')) sim.problems.push('no vote after healing');
    for (const { address, membership } of last ? group.running : []) {
      const { state, members } = membership.services;
      if (state !== last.state || ids(members).join() !== ids(membership.view.members).join())
        sim.problems.push(`${address} ends with the state value ${state} and the members ${ids(members)}`);
    }
    group.finish();
  } else {
    tally.lost++;
    group.abandon();
  }
  sim.problems.push(...checkServices(history));
}

function instrument(group: LedgerGroup, history: ServicesHistory, servant, process, faultsActive: () => boolean) {
  const { sim } = group;
  const seen = [];
  const [viewChange, setState] = [servant.view_change.bind(servant), servant.set_state.bind(servant)];
  let [self, view] = ['', undefined];
  history.replicas.push(seen);
  servant.view_change = (next) => {
    view = ids(next.members);
    self = view[next.rank];
    viewChange(next);
  };
  servant.set_state = (items) => {
    seen.push('restored');
    view = undefined;
    return setState(items);
  };
  servant.$vote = async ({ id, phase, votes }) => {
    const record = { member: self, protocol: id, phase, before: votes.map(({ vote }) => vote) };
    history.votes.push(record);
    if (faultsActive() && sim.chance(0.3))
      await sleep(process.clock, sim.between(0, sim.pick([0.02, 0.6]) * sim.failureTimeoutMs));
    const vote = faultsActive() && sim.chance(0.2) ? sim.pick(['continue', 'continue', 'reject']) : 'approve';
    const state = faultsActive() && sim.chance(0.1) ? `vote ${history.votes.indexOf(record)}` : undefined;
    Object.assign(record, { vote, state });
    return { vote, state };
  };
  servant.$outcome = ({ id, kind, subjects, approved, phase, votes, members, state, message }) => {
    const counted = votes.map(({ member, vote, defaulted }) => ({ member: member.id, vote, defaulted }));
    const where = { place: servant.entries.length, view };
    seen.push({
      id,
      kind,
      subjects: ids(subjects),
      approved,
      phase,
      votes: counted,
      members: ids(members),
      state,
      message,
      ...where,
    });
  };
  servant.$deactivate = () => {
    const slot = group.slots.find((each) => each.process === process);
    if (slot && !slot.stopping) void group.stop(slot);
  };
}
