import test from 'ava';
import { simulate } from '../../../../testing/index.js';
import { Ledger } from '../../../fixtures/gen/ledger.js';
import { allowing, guarded, ledger } from '../../security/tls-world.js';

const TARGET = { services: true, source: 'disks' };

/** A member of each group at each site. `log` has each outcome as each member got it, in the order of time. */
async function sites(cluster, names, { source = { services: true }, target = () => TARGET } = {}) {
  const log = [];
  const serve = async (group, site, options) => {
    const servant = ledger();
    const outcomes = [];
    servant.$outcome = ({ kind, subjects, sourceState }) => {
      outcomes.push([kind, ...subjects.map(({ site }) => site), ...(sourceState ? [sourceState] : [])].join(' '));
      log.push(`${group} ${outcomes.at(-1)}`);
    };
    return Object.assign(await cluster.serve(group, servant, { ...options, site }), { outcomes });
  };
  const [disk, base] = [(site) => serve('disks', site, source), (site) => serve('base', site, target(site))];
  const [disks, bases] = [[], []];
  for (const site of names) disks.push(await disk(site));
  for (const site of names) bases.push(await base(site));
  await cluster.sleep(1000);
  for (const list of [log, ...bases.map(({ outcomes }) => outcomes)]) list.length = 0;
  return { disks, bases, disk, base, log };
}

test('a servant joins the target only where its site has a member of the source', (t) =>
  simulate(async (cluster) => {
    const refusal = { name: 'INITIALIZE', message: /its site b has no member of the source group disks/ };
    // It leaves no group behind, which would keep the mistake as its policy.
    for (const source of ['discs', 'base']) {
      const message = `could not join base: its source ${source} is not the name of a group`;
      await t.throwsAsync(cluster.serve('base', ledger(), { ...TARGET, source }), { name: 'INITIALIZE', message });
    }
    const { base, disk } = await sites(cluster, ['a']);
    await t.throwsAsync(base('b'), refusal);
    await t.throwsAsync(cluster.serve('base', ledger()), { message: /its site test-host has no member/ });
    await disk('b');
    t.is((await base('b')).view.members.length, 2);
  }));

test('a source that makes no sense is refused with the reason', (t) =>
  simulate(async (cluster) => {
    const serve = (options) => cluster.serve('base', ledger(), options);
    await t.throwsAsync(serve({ source: 'disks' }), { name: 'BAD_PARAM', message: /source needs services/ });
    await t.throwsAsync(serve({ ...TARGET, source: 7 }), { message: /source must be the name of a group, not 7/ });
    await t.throwsAsync(serve({ ...TARGET, source: 'a//b' }), { name: 'InvalidName' });
    await cluster.serve('disks', Object.assign(ledger(), { $merge() {} }), { activity: 'partitionable' });
    await t.throwsAsync(serve(TARGET), { name: 'BAD_PARAM', message: /disks cannot be a source/ });
  }));

test("when a site fails, the target's protocol waits for the source's, and has the state value that it left", (t) =>
  simulate(async (cluster) => {
    const { disks, bases, log } = await sites(cluster, ['a', 'b', 'c'], {
      source: { services: { voteOn: ['failure'] } },
    });
    disks[2].servant.$vote = () => cluster.sleep(8000).then(() => ({ vote: 'approve', state: 'moved' }));
    for (const member of [disks[0], bases[0]]) member.crash();
    await cluster.sleep(5000);
    const books = await cluster.caller().naming.resolve('base', Ledger);
    t.deepEqual([await books.append('x'), log], [1, []]);
    await cluster.sleep(5000);
    t.deepEqual(log.slice(0, 3), ['disks failure a', 'disks failure a', 'base failure a moved']);
    for (const { outcomes } of bases.slice(1)) t.deepEqual(outcomes, ['failure a moved', 'source moved']);
  }));

test("a read that was in flight when the source lost a member does not let the target's protocol go first", (t) =>
  simulate(async (cluster) => {
    const { disks, bases, log } = await sites(cluster, ['a', 'b', 'c'], {
      source: { services: { voteOn: ['failure'] } },
    });
    disks[0].servant.$vote = () => cluster.sleep(3000).then(() => 'approve');
    // The crash is known at once, and the pause only after the failure timeout.
    disks[2].pause();
    bases[2].crash();
    await cluster.sleep(10_000);
    t.deepEqual(log, ['disks failure c', 'disks failure c', 'base failure c', 'base failure c']);
  }));

test('a source whose state value keeps changing holds up no failure, join or proposal of the target', (t) =>
  simulate(async (cluster) => {
    const target = () => ({ ...TARGET, services: { voteOn: ['source'] } });
    const { disks, bases, base, log } = await sites(cluster, ['a', 'a'], { target });
    bases[0].servant.$vote = () => cluster.sleep(50).then(() => 'approve');
    cluster.slow(bases[0], disks[0], 20);
    bases[1].crash();
    const rest = async () => {
      await base('a');
      await bases[0].membership.services.setState('own');
    };
    let done = false;
    void rest().then(() => (done = true));
    for (let value = 1; value < 200 && !done; value++)
      await Promise.all([disks[0].membership.services.setState(value), cluster.sleep(10)]);
    const kinds = new Set(log.filter((line) => line.startsWith('base')).map((line) => line.split(' ')[1]));
    t.deepEqual([done, [...kinds].sort()], [true, ['failure', 'join', 'source', 'state']]);
  }));

test("a plain source has finished view_change on every member before the target's protocol", (t) =>
  simulate(async (cluster) => {
    const { disks, bases, log } = await sites(cluster, ['a', 'b', 'c'], { source: {} });
    disks[2].servant.view_change = () => cluster.sleep(7000).then(() => void log.push('recovered'));
    for (const member of [disks[0], bases[0]]) member.crash();
    await cluster.sleep(10_000);
    t.deepEqual(log, ['recovered', 'base failure a', 'base failure a']);
  }));

test("a member is cast out with its site's last source member, and is back only once there is another", (t) =>
  simulate(async (cluster) => {
    const { disks, bases, disk } = await sites(cluster, ['a', 'b']);
    const spare = await disk('a');
    disks[0].crash();
    await cluster.sleep(5000);
    t.deepEqual([bases[0].outcomes, bases[0].membership.castOut], [[], undefined]);
    await spare.leave();
    await cluster.sleep(12_000);
    t.deepEqual([bases[0].outcomes, bases[1].outcomes], [['source a'], ['source a']]);
    t.deepEqual([bases[0].view, bases[1].view.members.length], [undefined, 1]);
    t.is(bases[0].membership.castOut, 'its site a lost its last member of the source group disks');
    await disk('a');
    await cluster.sleep(1000);
    t.deepEqual([bases[0].view.members.length, bases[0].membership.castOut], [2, undefined]);
  }));

for (const durable of [false, true]) {
  test(`a target${durable ? ' with folders' : ''} that loses its whole source comes back with it, and keeps its calls`, (t) =>
    simulate(async (cluster) => {
      const target = (site) => ({ ...TARGET, ...(durable && { dataDir: site }) });
      const { disks, bases, disk } = await sites(cluster, ['a', 'b'], { target });
      const books = await cluster.caller().naming.resolve('base', Ledger);
      await books.append('kept');
      for (const member of disks) member.crash();
      await cluster.sleep(8000);
      for (const { view, membership } of bases) t.true(view === undefined && membership.castOut !== undefined);
      await Promise.all([disk('a'), disk('b')]);
      await cluster.settle();
      t.deepEqual(await cluster.states('base'), [['kept'], ['kept']]);
    }));
}

test("the source's state value reaches each member once, while either group loses members", (t) =>
  simulate(async (cluster) => {
    const { disks, bases } = await sites(cluster, ['a', 'a', 'a']);
    for (const [turn, victim] of [disks[0], bases[0], disks[1], undefined].entries()) {
      await disks[2].membership.services.setState(`v${turn}`);
      victim?.crash();
      await cluster.sleep(3000);
    }
    t.deepEqual(bases[1].outcomes, bases[2].outcomes);
    t.deepEqual(
      bases[1].outcomes.filter((line) => line.startsWith('source')),
      ['source v0', 'source v1', 'source v2', 'source v3'],
    );
  }));

test('while the source is out of reach the target serves, casts nobody out, and holds its membership protocols', (t) =>
  simulate(async (cluster) => {
    const { disks, bases, base } = await sites(cluster, ['a', 'b']);
    cluster.partition(...disks);
    bases[0].crash();
    await t.throwsAsync(base('a'), { name: 'TRANSIENT', message: /its source group disks cannot be reached/ });
    t.is(await (await cluster.caller().naming.resolve('base', Ledger)).append('x'), 1);
    t.deepEqual([bases[1].outcomes, bases[1].view.members.length], [[], 1]);
    cluster.heal();
    await cluster.sleep(10_000);
    t.deepEqual(bases[1].outcomes, ['failure a']);
  }));

test('the wait for a source ends when its name is given to another group', (t) =>
  simulate(async (cluster) => {
    const { disks, bases } = await sites(cluster, ['a', 'b']);
    cluster.partition(...disks);
    bases[0].crash();
    const { naming, membership } = await cluster.serve('spare', ledger(), { site: 'b' });
    await naming.rebind('disks', membership.group);
    await cluster.sleep(10_000);
    t.deepEqual(bases[1].outcomes, ['failure a', 'source b', 'join b']);
  }));

test('a member that is cast out can leave, and hears that its group was destroyed', (t) =>
  simulate(async (cluster) => {
    const { disks, bases } = await sites(cluster, ['a', 'b', 'c']);
    for (const member of disks.slice(0, 2)) await member.leave();
    await cluster.sleep(1000);
    const within = (ms, promise) => Promise.race([promise.then(() => true), cluster.sleep(ms)]);
    t.true(await within(100, bases[0].orb.shutdown()));
    await bases[2].boa.destroy_group(bases[2].membership.group);
    t.true(await within(11_000, bases[1].membership.ended));
  }));

test('a cast-out runs down a chain of targets, also through one that it leaves inactive', (t) =>
  simulate(async (cluster) => {
    const target = () => ({ ...TARGET, activity: { atLeast: 2 } });
    const { disks, bases, disk } = await sites(cluster, ['a', 'b'], { target });
    const apps = [];
    for (const site of ['a', 'b']) apps.push(await cluster.serve('app', ledger(), { ...TARGET, source: 'base', site }));
    const sizes = () => [...bases, ...apps].map(({ view }) => view?.members.length);
    const views = [];
    apps[1].servant.view_change = ({ members }) => void views.push(members.length);
    await disks[0].leave();
    await cluster.sleep(3000);
    // The apps hear of the cast-out just before their source stops being active, or else once it is active again.
    t.deepEqual(sizes().slice(0, 2), [undefined, 1]);
    await disk('a');
    await cluster.sleep(8000);
    t.deepEqual(
      [views, sizes()],
      [
        [1, 2],
        [2, 2, 2, 2],
      ],
    );
  }));

test('a target with folders waits for the site of its last member out, until it is rescued', (t) =>
  guarded(undefined, async ({ scheduler, server, member, client, resolve }) => {
    const disk = (site) => member('root', 'disks', { site });
    const base = (site) => server('root', { site }).naming.serve('base', ledger(), { ...TARGET, dataDir: site });
    const [disks, [first]] = [
      [await disk('a'), await disk('b')],
      [await base('a'), await base('b')],
    ];
    const books = await resolve(client('app'), 'base');
    await books.append('kept');
    for (const { membership } of disks) {
      await membership.leave();
      await scheduler.sleep(3000);
    }
    const { operator } = await disk('a');
    await scheduler.sleep(3000);
    t.is(first.view, undefined);
    await (await operator.planRescue(first.group, 'base')).carryOut();
    t.is(await books.append('more'), 2);
  }));

test('a member of the target needs the right to watch the source, and not to call it', (t) => {
  const rights = (who, last) => ['join base', 'resolve base', 'resolve disks', last].map((right) => `${who} ${right}`);
  return guarded(allowing(...rights('app', 'call disks'), ...rights('eye', 'watch disks')), async (scenario) => {
    await scenario.member('root', 'disks');
    const join = (name) => scenario.server(name).naming.serve('base', ledger(), TARGET);
    await t.throwsAsync(join('app'), { name: 'NO_PERMISSION', message: /"app" may not watch "disks"/ });
    t.is((await join('eye')).view.rank, 0);
  });
});
