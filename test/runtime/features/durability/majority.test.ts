import test from 'ava';
import { addressesIn, deployment } from '../../../support/deployment.js';

const THREE = ['a:1', 'b:1', 'c:1'];
const options = (address, majorityOf = 3) => ({ dataDir: address, majorityOf });

/** Three members on three hosts, and one acknowledged call. */
function withMajority(scenario, policy = {}) {
  return deployment(async (site) => {
    const launch = (address, dataDir = address) => site.launch(address, { ...options(dataDir), ...policy });
    const members = await site.serveAll(THREE, (address) => ({ ...options(address), ...policy }));
    const ledger = await site.caller();
    await ledger.append('one');
    const lose = (...lost) => lost.forEach(({ process }) => process.crash({ powerCut: true }));
    return scenario({ site, members, ledger, launch, lose });
  });
}

const refused = (t, ledger) => t.throwsAsync(ledger.$with({ timeoutMs: 8000 }).items(), { name: 'TRANSIENT' });

for (const back of ['ab', 'ac', 'bc']) {
  test(`after a power cut the group resumes from folders ${[...back].join(' and ')}, and not from one`, (t) =>
    withMajority(async ({ site, members, ledger, launch, lose }) => {
      lose(...members);
      launch(`${back[0]}:1`);
      await refused(t, ledger);
      t.regex(
        site.logged('recovery.waiting').at(-1).message,
        /waiting for a majority, and has 1 of its 3 data folders/,
      );
      launch(`${back[1]}:1`);
      t.is(await ledger.append('two'), 2);
      const last = await launch(THREE.find((address) => !back.includes(address[0]))).joined;
      t.deepEqual(last.servant.entries, ['one', 'two']);
    }));
}

for (const policy of [{}, { replication: 'coordinator-cohort' }, { services: true, sticky: true }]) {
  test(`the group resumes when one host is lost for good while another member restarts, with ${JSON.stringify(policy)}`, (t) =>
    withMajority(async ({ site, members: [, b, c], ledger, launch, lose }) => {
      lose(b, c);
      await site.sleep(3000);
      launch('b:1');
      t.is(await ledger.append('two'), 2);
    }, policy));
}

test('a stale folder and a current one resume with every acknowledged call, at new addresses too', (t) =>
  withMajority(async ({ members: [a, b, c], ledger, launch, lose }) => {
    lose(a);
    await ledger.append('two');
    lose(b, c);
    launch('new-a:1', 'a:1');
    launch('new-c:1', 'c:1');
    t.deepEqual(await ledger.items(), ['one', 'two']);
  }));

test('a member that is left alone acknowledges nothing, and serves again when one comes back', (t) =>
  withMajority(async ({ members: [a, b, c], ledger, launch }) => {
    for (const { process } of [a, b]) await process.parts.orb.shutdown();
    const { message } = await refused(t, ledger);
    t.regex(message, /it needs a majority, 2 of its data folders, and has 1/);
    launch('a:1');
    t.is(await ledger.append('two'), 2);
    t.deepEqual(addressesIn(c), ['c:1', 'a:1']);
  }));

test('members on one host do not count out the dead', (t) =>
  deployment(async (site) => {
    const [a, b] = await site.serveAll(['h:1', 'h:2', 'h:3'], (address) => options(address));
    const ledger = await site.caller();
    for (const { process } of [a, b]) process.crash();
    await t.throwsAsync(ledger.$with({ timeoutMs: 8000 }).append('alone'));
  }));

test('a new group serves once it has a majority', (t) =>
  deployment(async (site) => {
    await site.serveAll(['a:1', 'b:1'], (address) => options(address, 5));
    const ledger = await site.caller();
    await refused(t, ledger);
    await site.serve('c:1', options('c:1', 5));
    t.is(await ledger.append('one'), 1);
  }));

test('an empty folder is no part of a majority, but replaces a lost one in a group that serves', (t) =>
  withMajority(async ({ site, members: [a, b, c], ledger, launch, lose }) => {
    lose(a, b, c);
    const [first, fresh] = [launch('a:1'), launch('d:1')];
    await refused(t, ledger);
    const second = launch('b:1');
    await Promise.all([first, second, fresh].map(({ joined }) => joined));
    await site.sleep(2000);
    await ledger.append('two');
    lose(first, second, fresh);
    launch('d:1');
    launch('b:1');
    t.deepEqual(await ledger.items(), ['one', 'two']);
  }));

test('every member can be replaced, and the old folders then resume nothing', (t) =>
  withMajority(async ({ site, members, ledger, launch, lose }) => {
    const successors = [];
    for (const [index, { process }] of members.entries()) {
      successors.push(await launch(`new-${index}:1`).joined);
      await process.parts.orb.shutdown();
      await ledger.append(`after ${index}`);
    }
    await site.sleep(1000);
    lose(...successors);
    for (const address of THREE) launch(address);
    await refused(t, ledger);
    for (const address of ['new-0:1', 'new-2:1']) launch(address);
    t.is((await ledger.items()).length, 4);
  }));

test('a member that lives on, cut off, serves no stale read after the others have resumed', (t) =>
  withMajority(async ({ site, members: [a, b, c], ledger, launch, lose }) => {
    site.separate(['c:1'], ['a:1', 'b:1']);
    lose(a, b);
    launch('a:1');
    launch('b:1');
    await ledger.append('two');
    await t.throwsAsync(
      c.servant.$interface.narrow(c.membership.group).$with({ member: 'own', timeoutMs: 200 }).items(),
    );
    site.network.heal();
    await site.sleep(20_000);
    t.deepEqual([addressesIn(c).length, c.servant.entries], [3, ['one', 'two']]);
  }));

for (const survivor of ['runs', 'has restarted']) {
  test(`a rescue goes on from one member that ${survivor}, and a folder with later calls may not join`, (t) =>
    withMajority(async ({ site, members: [a, b, c], ledger, launch, lose }) => {
      site.separate(['c:1'], ['a:1', 'b:1']);
      await ledger.append('lost');
      lose(a, b);
      site.network.heal();
      if (survivor === 'has restarted') {
        lose(c);
        launch('c:1');
      }
      await site.sleep(5000);
      await (await site.planRescue()).carryOut();
      await refused(t, ledger);
      await t.throwsAsync(launch('a:1').joined, { message: /holds calls that the group went on without/ });
      launch('d:1');
      t.deepEqual(await ledger.items(), ['one']);
    }));
}

test('a damaged folder counts only when every folder has been heard', (t) =>
  withMajority(async ({ site, members, ledger, launch, lose }) => {
    await site.sleep(6000);
    lose(...members);
    for (const address of ['a:1', 'b:1']) {
      const [, { bytes }] = [...site.world.disks.folder(address).names].find(([name]) => name.startsWith('checkpoint'));
      bytes[bytes.length - 1] ^= 1;
    }
    launch('a:1');
    launch('c:1');
    await refused(t, ledger);
    launch('b:1');
    t.deepEqual(await ledger.items(), ['one']);
  }));

test('a copy of a folder that is in use may not join', (t) =>
  withMajority(async ({ site, launch }) => {
    site.world.disks.folder('d:1').replace(site.backUp('a:1'));
    await t.throwsAsync(launch('d:1').joined, { message: /its data folder is a copy of that of a:1/ });
  }));

test('a proposal is refused without a majority', (t) =>
  withMajority(
    async ({ members: [a, b, c] }) => {
      for (const { process } of [a, b]) await process.parts.orb.shutdown();
      await t.throwsAsync(c.membership.services.setState('alone'), { name: 'TRANSIENT', message: /needs a majority/ });
    },
    { services: true },
  ));

test('a policy that cannot work is refused with the reason', (t) =>
  deployment(async (site) => {
    const cases = [
      [{ majorityOf: 3 }, /majorityOf needs a data folder.*give each member dataDir/],
      [{ majorityOf: 2, dataDir: 'x' }, /majorityOf must be a whole number from 3 to 255, not 2/],
      [{ majorityOf: '3', dataDir: 'x' }, /not '3'/],
      [{ majorityOf: 3, dataDir: 'x', stack: 'causal' }, /FIFO order cannot be combined with majorityOf/],
    ];
    for (const [index, [given, message]] of cases.entries())
      await t.throwsAsync(site.serve(`h:${index + 1}`, given), { name: 'BAD_PARAM', message });
  }));

test('the naming service resumes from a majority too', (t) =>
  deployment(async (site) => {
    const replicas = ['x:2809', 'y:2809', 'z:2809'];
    const start = (address, join) => {
      const process = site.world.spawn(address);
      return { process, joined: process.parts.hostNaming(join, options(address)) };
    };
    const before = [];
    for (const address of replicas)
      await before[before.push(start(address, before.length ? [replicas[0]] : [])) - 1].joined;
    const { naming } = site.start('caller:1', { naming: replicas }).parts;
    await naming.bind_new_context('kept');
    for (const { process } of before) process.crash({ powerCut: true });
    await Promise.all(replicas.slice(1).map((address) => start(address, replicas).joined));
    t.is((await naming.list()).length, 1);
  }));

test('a replica of the naming service warns when the service was made without the majorityOf that it is given', (t) =>
  deployment(async (site) => {
    await site.world.spawn('x:2809').parts.hostNaming([], { dataDir: 'x' });
    t.deepEqual(site.logged('group.policy-kept'), []);
    await site.world.spawn('y:2809').parts.hostNaming(['x:2809'], options('y'));
    t.regex(site.logged('group.policy-kept')[0].message, /majorityOf is not set/);
  }));
