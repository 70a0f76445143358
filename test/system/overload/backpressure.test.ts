import { MAX_PENDING_CALLS, MiB } from '../../../orb/limits.js';
import { eventually } from '../engines/eventually.js';
import { rigTest } from '../rig/rig-test.js';

// These tests keep both cores busy, and are not about who is suspected.
const patient = { optimize: true, init: { failureTimeoutMs: 60_000 } };

const begun = async (member) => (await member.ask('probeStatus')).begun;

async function warmCaller(rig) {
  const caller = rig.spawn('caller');
  await caller.ask('roll');
  return caller;
}

/** Gives a function that says how many more MiB the process retains than it does now. */
async function gauge(actor) {
  const before = await actor.ask('retainedBytes');
  return async () => Math.round(((await actor.ask('retainedBytes')) - before) / MiB);
}

function outcomesOf(caller, calls) {
  const ended = async () => {
    const outcomes = await caller.ask('outcomes');
    return Object.values(outcomes).reduce((sum, each) => sum + each, 0) === calls && outcomes;
  };
  return eventually(`${calls} calls have ended`, ended, 120_000);
}

function atMost(t, what, value, bound) {
  t.log(`${what}: ${value}`);
  t.true(value <= bound, `${what} is ${value}, over ${bound}`);
}

rigTest('a slow member holds the group back, and its backlog stays bounded', patient, async (t, rig) => {
  const [orderer, , slow] = await rig.probes(3);
  const caller = await warmCaller(rig);
  const gauges = await Promise.all([orderer, slow].map(gauge));
  await slow.ask('holdProbe');
  await caller.ask('fire', { calls: 1600, argumentBytes: MiB / 4, cancelAfterMs: 5000 });
  const { CANCELLED } = await outcomesOf(caller, 1600);

  // 32 MiB of backlog, and two windows of 8 MiB that were on their way.
  atMost(t, 'MiB of calls that ran ahead of the slow member', ((await begun(orderer)) - (await begun(slow))) / 4, 48);
  for (const grown of gauges) atMost(t, 'MiB retained by a member', await grown(), 64);
  t.true(CANCELLED > 0);
  await slow.ask('releaseProbe');
  t.is(await caller.ask('roll'), 3);
});

/** Has one member answer 1 MiB to each of a caller's calls, while that caller is stopped. */
async function answerTheDeaf(rig, operation, calls) {
  const [member] = await rig.probes(1);
  const [deaf, other] = await Promise.all([warmCaller(rig), warmCaller(rig)]);
  const [grown, before] = [await gauge(member), await begun(member)];
  await member.ask('holdProbe');
  await deaf.ask('fire', { operation, calls, resultBytes: MiB });
  await eventually('the calls have come', async () => (await begun(member)) > before);
  deaf.pause();
  await member.ask('releaseProbe');
  // The other caller's call takes its turn behind them.
  await other.ask('roll');
  return { deaf, answered: (await begun(member)) - before - 1, retainedMiB: await grown() };
}

rigTest(
  'a caller that does not read is given no more reads, and gets the rest when it does',
  patient,
  async (t, rig) => {
    const { deaf, answered, retainedMiB } = await answerTheDeaf(rig, 'peek', 256);
    // 64 MiB of unread replies, and what HTTP/2's window lets out.
    atMost(t, 'reads answered', answered, 80);
    atMost(t, 'MiB retained by the member', retainedMiB, 96);
    deaf.resume();
    t.deepEqual(await outcomesOf(deaf, 256), { fulfilled: 256 });
  },
);

rigTest('a caller that does not read cannot make a member hold all its ordered replies', patient, async (t, rig) => {
  const { retainedMiB } = await answerTheDeaf(rig, 'run', 1024);
  // The client table, and the backlog of one link.
  atMost(t, 'MiB retained by the member', retainedMiB, 256 + 512 + 32);
});

rigTest('a million calls with no await are run or refused at once, and memory stays flat', patient, async (t, rig) => {
  const [member] = await rig.probes(1);
  const caller = await warmCaller(rig);
  const [memberGrown, callerGrown] = await Promise.all([member, caller].map(gauge));
  await member.ask('holdProbe');
  await caller.ask('fire', { calls: 200_000, timeoutMs: 600_000 });
  const sinceFull = await gauge(caller);
  for (let round = 0; round < 4; round++) await caller.ask('fire', { calls: 200_000 });
  t.deepEqual(await caller.ask('outcomes'), { NO_RESOURCES: 1_000_000 - MAX_PENDING_CALLS });
  atMost(t, 'MiB that the last 800,000 calls added to the caller', await sinceFull(), 4);
  atMost(t, 'MiB retained by the caller', await callerGrown(), 192);
  atMost(t, 'MiB retained by the member', await memberGrown(), 16);

  await member.ask('releaseProbe');
  t.is((await outcomesOf(caller, 1_000_000)).fulfilled, MAX_PENDING_CALLS);
  t.is(await begun(member), MAX_PENDING_CALLS + 1);
  atMost(t, 'MiB retained by the caller afterwards', await callerGrown(), 16);
});
