import test from 'ava';
import { progress, statusLines } from '../../../cli/status-text.js';
import { deferred } from '../../../orb/async/waiting.js';
import { dumpFromWire, dumpToWire } from '../../../orb/protocol/member-report.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { upTo } from '../../support/probe-group.js';
import { PATIENCE, watchedGroup } from './watched-group.js';

const never = () => new Promise(() => {});
const standings = ({ members }) => members.map(({ rank, address, state }) => `${rank} ${address} ${state}`);
async function statusWhen(status, holds) {
  for (;;) {
    const seen = await status();
    if (holds(seen)) return seen;
  }
}

test('status gives the view, the ranks and the rate of calls, and puts nothing in the order', (t) =>
  watchedGroup(3, async ({ group, status, sleep }) => {
    await group.run(0);
    let running = true;
    const load = (async () => {
      for (; running; await sleep(2)) void group.run(0);
    })();
    const busy = await status();
    running = false;
    await load;
    t.like(busy, { interface: 'Probe', health: 'healthy', view: { id: 3, size: 3, reason: 'host2:1 joined' } });
    t.deepEqual(standings(busy), ['0 host0:1 serving', '1 host1:1 serving', '2 host2:1 serving']);
    t.true(Math.abs(busy.callsPerSecond - 500) < 60, String(busy.callsPerSecond));
    await group.$with({ style: 'all' }).run(0);
    const positions = async () => (await status()).members.map(({ position }) => position);
    t.deepEqual(await positions(), await positions());
    t.is((await status()).callsPerSecond, 0);
  }));

test('a member that does not answer is shown as unreachable, within the deadline', (t) =>
  watchedGroup(3, async ({ world, members, status }) => {
    members[1].pause();
    const before = world.scheduler.now;
    const seen = await status();
    t.true(world.scheduler.now - before <= PATIENCE.timeoutMs + 1);
    t.like(seen, {
      health: 'degraded',
      members: [{ state: 'serving' }, { rank: 1, state: 'unreachable', reason: 'it does not answer' }],
    });
  }));

test('a member that the group has gone on without is shown as cut off, with its reason', (t) =>
  watchedGroup(3, async ({ members, separate, status }) => {
    separate(members[0], members);
    const seen = await statusWhen(status, ({ view }) => view.id === 4);
    t.deepEqual(standings(seen), ['0 host1:1 serving', '1 host2:1 serving', 'null host0:1 cut off']);
    t.is(seen.health, 'degraded');
    t.regex(seen.view.reason, /host0:1 is unreachable/);
    t.regex(statusLines('probe', seen).join('\n'), /host0:1 {2}cut off: only 1 of the 3 members of view 3/);
  }));

test('with no majority and no naming service, each member still speaks for itself', (t) =>
  watchedGroup(3, async ({ world, naming, members }) => {
    for (const process of [naming, members[0], members[1]]) process.crash();
    const { inspector } = world.spawn('newcomer:1').parts;
    await t.throwsAsync(inspector.find('other', 'host2:1', 300), { message: /serves no group under the name "other"/ });
    await t.throwsAsync(inspector.find('probe', 'host1:1', 300), { message: /cannot ask host1:1/ });
    const group = await inspector.find('probe', 'host2:1', 300);
    const status = () => inspector.status(group, PATIENCE);
    const seen = await statusWhen(status, ({ health }) => health === 'unavailable');
    t.deepEqual(standings(seen), ['0 host0:1 unreachable', '1 host1:1 unreachable', '2 host2:1 cut off']);
    t.regex(seen.troubles.join(), /naming service/);
  }));

test('a servant that cannot get in is shown as waiting, with what it waits for', (t) =>
  watchedGroup(2, async ({ members, separate, status }) => {
    members[1].pause();
    await statusWhen(status, ({ view }) => view.id === 3);
    members[1].servant.set_state = () => Promise.reject(new Error('no room'));
    members[1].resume();
    await statusWhen(status, (seen) => seen.members[1]?.counts?.exclusions === 1);
    separate(members[1], members);
    const seen = await statusWhen(status, (each) => /host0:1: it does not answer/.test(each.members[1]?.reason));
    t.like(seen, { health: 'degraded', members: [{ state: 'serving' }, { address: 'host1:1', state: 'waiting' }] });
  }));

test('a durable member that is back too soon says for whom it waits', (t) =>
  watchedGroup(
    3,
    async ({ members, start, status }) => {
      for (const member of members) member.crash();
      start(new ScriptedProbe(), 1);
      const seen = await statusWhen(status, (each) => /host2:1/.test(each.members[1]?.reason));
      t.is(seen.health, 'unavailable');
      t.deepEqual(standings(seen), ['null host0:1 unreachable', 'null host1:1 waiting', 'null host2:1 unreachable']);
      t.regex(seen.members[1].reason, /^it is waiting for .*host0:1/);
    },
    { options: (index) => ({ dataDir: `/data${index}` }) },
  ));

test('a member that is stuck in a call shows its lag, and the call', (t) =>
  watchedGroup(2, async ({ members, group, status, sleep }) => {
    members[1].servant.run = never;
    for (const input of upTo(3)) await group.run(input);
    await sleep(6000);
    const { health, members: rows } = await status();
    t.is(health, 'degraded');
    t.like(rows, [{ lagMs: 0, longCall: null }, { longCall: 'run' }]);
    t.true(rows[1].lagMs >= 6000 && rows[1].backlogBytes > 0 && rows[1].position < rows[0].position);
  }));

for (const [kind, get_state, totalItems] of [
  ['an array', ({ log }) => log, 40],
  ['an iterator', ({ log }) => log.values(), null],
]) {
  test(`the transfer of ${kind} shows the progress of both the donor and the joiner`, (t) =>
    watchedGroup(
      1,
      async ({ members, start, status }) => {
        members[0].servant.log = upTo(40).map(() => 'x'.repeat(100_000));
        const gate = deferred();
        const joiner = start(new ScriptedProbe({ took: (_, { log }) => log.length === 10 && gate.promise }));
        const seen = await statusWhen(status, (each) => each.members[1]?.transfer?.items === 10);
        t.like(seen, {
          health: 'healthy',
          members: [
            { transfer: { direction: 'out', totalItems } },
            { rank: null, state: 'joining', transfer: { direction: 'in', bytes: 1_000_040, totalItems } },
          ],
        });
        t.true(seen.members[0].transfer.items > 10);
        t.regex(progress(seen.members[1].transfer), totalItems ? /^\[#{6}\.{18}\] 25%, 10 of 40/ : /<=>.*\] 10 items/);
        gate.resolve();
        await joiner.joined;
        t.like((await status()).members, [{ transfer: null }, { rank: 1, transfer: null }]);
      },
      { servant: () => new ScriptedProbe({ get_state }) },
    ));
}

test('the naming service can be looked at too, and a destroyed group says so', (t) =>
  watchedGroup(1, async ({ operator, group, status }) => {
    t.deepEqual(standings(await operator.inspector.status(operator.namingService(), PATIENCE)), [
      '0 naming:2809 serving',
    ]);
    await operator.boa.destroy_group(group);
    t.is((await status()).health, 'destroyed');
  }));

test("a layer's dump keeps its types, and is shown", (t) =>
  watchedGroup(1, async ({ status }) => {
    const dump = { layer: 'order', fields: { held: 7, wedged: false, orderer: '7' } };
    const seen = await status();
    t.like(seen.members[0].dump, [{ layer: 'TOTAL' }, { layer: 'MBRSHIP', fields: { view: 1 } }, { layer: 'COM' }]);
    seen.members[0].dump = [dumpFromWire(dumpToWire(dump))];
    t.deepEqual(seen.members[0].dump, [dump]);
    t.true(statusLines('probe', seen).includes('host0:1  order: held=7 wedged=false orderer=7'));
  }));

test('joins and leaves log no warning; a crash logs one on each survivor, with the cause', (t) =>
  watchedGroup(4, async ({ members, status, logs }) => {
    const warnings = () => logs.filter(({ level }) => level === 'warn');
    await (await members[3].joined).leave();
    t.deepEqual(warnings(), []);
    t.like(logs.findLast(({ event }) => event === 'view.installed').fields, { group: 'probe', reason: 'host3:1 left' });
    members[0].crash();
    await statusWhen(status, ({ view, health }) => view.size === 2 && health === 'healthy');
    t.is(warnings().length, 2);
    for (const { fields } of warnings()) {
      t.like(fields, { group: 'probe', view: 6, members: ['host1:1', 'host2:1'], lost: ['host0:1'] });
      t.regex(fields.reason, /^host0:1 is unreachable/);
    }
  }));
