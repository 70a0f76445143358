import test from 'ava';
import { RecordingLedger } from '../../../fixtures/ledger-servant.js';
import { script } from '../../../support/script.js';
import { NAMING } from '../../../support/simulation.js';

const three = { hosts: ['a', 'b', 'c'], checkpointBytes: 2000 };
const oneHost = { ...three, hosts: ['a', 'a', 'a'] };

async function write(t, caller, calls) {
  while (calls-- > 0) t.true((await caller.call('append')).acknowledged);
}

const blackOut = (group) => group.running.forEach((slot) => group.crash(slot, true));
const said = (sim, pattern) => sim.scheduler.until(() => sim.timeline.some((line) => pattern.test(line)));
const fileOf = (folder, prefix) => [...folder.names].findLast(([name]) => name.startsWith(prefix));

/** Ends a story: all that was acknowledged must be in every member's state. */
async function finish({ group, converge }) {
  await converge();
  group.finish();
}

async function plan({ sim, group }) {
  const { orb, operator } = sim.start('operator:1').parts;
  return operator.planRescue(orb.string_to_object(group.reference), 'the ledger');
}

for (const engine of [false, true]) {
  test(`a group resumes after a power cut, in any order${engine ? ', long after an engine has missed it' : ''}`, async (t) => {
    await script(t, { ...three, engine }, async (scenario) => {
      const { group, slots, caller, sleep } = scenario;
      for (const order of ['012', '021', '102', '120', '201', '210']) {
        await write(t, caller, 8);
        const doubtful = caller.call('append', 100_000);
        await sleep(1);
        blackOut(group);
        await sleep(order === '012' ? 60_000 : 0);
        for (const index of order) {
          void group.start(slots[index]);
          await sleep(300);
        }
        t.true((await doubtful).acknowledged);
        await finish(scenario);
      }
    });
  });
}

test('a stale member waits and says for whom, and the last one standing waits for nobody', async (t) => {
  await script(t, oneHost, async (scenario) => {
    const { sim, group, slots, caller, converge } = scenario;
    for (const slot of slots.slice(0, 2)) {
      group.crash(slot);
      await converge();
    }
    await write(t, caller, 3);
    blackOut(group);
    for (const slot of slots.slice(0, 2)) void group.start(slot);
    await said(sim, /a:100 recovery.waiting .* waiting for a:102, of view 4, which may have later state/);
    t.falsy((await caller.call('read', 3000)).acknowledged);
    blackOut(group);
    t.is(await group.start(slots[2]), undefined);
    await Promise.all(slots.slice(0, 2).map((slot) => group.start(slot)));
    await finish(scenario);
  });
});

test('no step of a join lets the donor resume without a joiner that went on alone', async (t) => {
  let [wentOn, awaitedAsJoiner] = [0, 0];
  for (let steps = 1, joined = false; !joined; steps += 2) {
    await script(t, { hosts: ['a', 'a'], members: 1, checkpointBytes: 1e6 }, async (scenario) => {
      const { sim, group, slots, caller, afterSteps } = scenario;
      const [donor, joiner] = slots;
      // The donor's disk is the last to hear of the new view, and no record helps.
      group.folderOf(donor).syncMs = 30;
      group.reference = caller.process.parts.orb.object_to_string(donor.membership.group);
      void group.start(joiner);
      await sim.scheduler.until(() => group.folderOf(joiner).names.size > 2);
      sim.naming.crash();
      await afterSteps(steps);
      joined = joiner.membership !== undefined && donor.membership.view.id > 1;
      group.crash(donor, true);
      const { acknowledged } = await caller.call('append', 1500);
      if (acknowledged) wentOn++;
      blackOut(group);
      // The joiner stays down until the donor has chosen between resuming and waiting.
      const waiting = said(sim, /a:100 recovery.waiting/);
      await Promise.race([group.start(donor), waiting]);
      if (acknowledged) t.false(donor.inView, 'the donor resumed without the joiner');
      if (sim.timeline.some((line) => line.includes('waiting for a:101 (it was joining)'))) awaitedAsJoiner++;
      if (group.folderOf(joiner).usedBytes < 1000) await sim.startNaming();
      await group.start(joiner);
      await finish(scenario);
    });
  }
  t.true(wentOn > 1);
  t.true(awaitedAsJoiner > 1);
});

test('a member that stayed up joins the recovery when the others have lost power', async (t) => {
  await script(t, three, async (scenario) => {
    const { group, slots, caller, sleep } = scenario;
    await write(t, caller, 3);
    scenario.sim.separate(['a:100'], ['b:101', 'c:102']);
    for (const slot of slots.slice(1)) group.crash(slot, true);
    await sleep(5000);
    scenario.sim.network.heal();
    await Promise.all(slots.slice(1).map((slot) => group.start(slot)));
    await finish(scenario);
  });
});

test('members come back at new addresses, though the naming service has lost its state', async (t) => {
  await script(t, three, async ({ sim }) => {
    const serve = (address, dataDir) => {
      const process = sim.start(address);
      const servant = new RecordingLedger({ record() {}, async randomDelay() {} });
      return { process, servant, serving: process.parts.naming.serve('x/ledger', servant, { dataDir }) };
    };
    const before = ['one', 'two'].map((folder, index) => serve(`d:${index + 1}`, folder));
    await Promise.all(before.map(({ serving }) => serving));
    const { naming } = before[0].process.parts;
    await (await naming.resolve('x/ledger', before[0].servant.$interface)).append('kept');
    for (const process of [sim.naming, ...before.map((each) => each.process)]) process.crash({ powerCut: true });

    const after = ['two', 'one'].map((folder, index) => serve(`e:${index + 1}`, folder));
    await sim.scheduler.sleep(15_000);
    await sim.spawn(NAMING).parts.hostNaming([]);
    await Promise.all(after.map(({ serving }) => serving));
    for (const { servant } of after) t.deepEqual(servant.entries, ['kept']);

    await after[0].process.parts.orb.shutdown();
    const other = sim.start('f:1').parts.naming;
    await t.throwsAsync(other.serve('y', after[0].servant, { dataDir: 'two' }), {
      message: /two holds x\/ledger, not y/,
    });
    await t.throwsAsync(other.serve('x/ledger', after[0].servant, { dataDir: 'one' }), { message: /one is in use/ });
    await t.throwsAsync(other.serve('x/ledger', after[0].servant), { message: /each member needs a data folder/ });
  });
});

test('checkpoints keep the folder in step with the state, not with the calls', async (t) => {
  await script(t, { ...three, hosts: ['a'] }, async (scenario) => {
    const { group, slots, caller } = scenario;
    await write(t, caller, 300);
    const folder = group.folderOf(slots[0]);
    const [, checkpoint] = fileOf(folder, 'checkpoint');
    t.true(folder.usedBytes < checkpoint.bytes.length * 3 + 5000);
    t.true(folder.names.size <= 4);
    blackOut(group);
    await group.start(slots[0]);
    await finish(scenario);
  });
});

for (const kind of ['log', 'checkpoint', 'manifest']) {
  test(`a damaged ${kind} is healed from a peer`, async (t) => {
    await script(t, three, async (scenario) => {
      const { sim, group, slots, caller, sleep } = scenario;
      await write(t, caller, 5);
      await sleep(200);
      blackOut(group);
      const [name, file] = fileOf(group.folderOf(slots[0]), kind);
      file.bytes[40] ^= 1;
      await Promise.all(slots.map((slot) => group.start(slot)));
      await finish(scenario);
      t.is(
        kind !== 'manifest',
        sim.timeline.some((line) => line.includes(`a:100 is damaged: ${name} fails its checksum`)),
      );
    });
  });
}

test('damage that no peer can heal is refused by name, and the folder is left as it was', async (t) => {
  await script(t, { hosts: ['a'], checkpointBytes: 1e6 }, async ({ group, slots: [slot], caller, sleep }) => {
    await write(t, caller, 5);
    await sleep(200);
    blackOut(group);
    const [name, { bytes }] = fileOf(group.folderOf(slot), 'log');
    // In the last call, where only the empty block after it tells damage from a torn tail.
    bytes[bytes.length - 30] ^= 1;
    group.expected = new RegExp(`a:100 is damaged: ${name} fails its checksum at byte \\d+; objectgroup rescue --data`);
    t.regex((await group.start(slot)).message, group.expected);
    fileOf(group.folderOf(slot), 'log')[1].bytes[bytes.length - 30] ^= 1;
    t.is(await group.start(slot), undefined);
    t.is(slot.servant.entries.length, 6);
  });
});

test('a full disk takes its member out, and that joins again when there is room', async (t) => {
  await script(t, three, async (scenario) => {
    const { sim, group, slots, caller } = scenario;
    const folder = group.folderOf(slots[0]);
    folder.capacityBytes = folder.usedBytes + 300;
    await write(t, caller, 20);
    t.deepEqual(group.latest.addresses, ['b:101', 'c:102']);
    await said(
      sim,
      /a:100 member.excluded.*the data folder a:100 has failed: could not write (log-|checkpoint-|manifest).*ENOSPC/,
    );
    folder.capacityBytes = Infinity;
    await finish(scenario);
  });
});

for (const restarts of [false, true]) {
  test(`calls that follow a failed sync outlast a power cut${restarts ? ', though the process restarted' : ''}`, async (t) => {
    await script(t, { hosts: ['a'], checkpointBytes: 1e6 }, async (scenario) => {
      const { sim, group, slots, caller, sleep } = scenario;
      const folder = group.folderOf(slots[0]);
      await sleep(200);
      folder.failingSyncs = 1;
      const doubtful = caller.call('append', 60_000);
      await sim.scheduler.until(() => folder.failingSyncs === 0);
      if (restarts) {
        group.crash(slots[0], false);
        await group.start(slots[0]);
      } else await said(sim, /a:100 member.excluded.*could not sync log-.*EIO/);
      t.true((await doubtful).acknowledged);
      await write(t, caller, 3);
      blackOut(group);
      t.is(await group.start(slots[0]), undefined);
      await finish(scenario);
    });
  });
}

test('a member whose syncs fail lets another resume the group', async (t) => {
  await script(t, three, async (scenario) => {
    const { group, slots, caller, sleep } = scenario;
    await sleep(200);
    blackOut(group);
    group.expected = /a:100 has failed: could not sync/;
    group.folderOf(slots[0]).failingSyncs = Infinity;
    for (const slot of slots) void group.start(slot);
    t.true((await caller.call('append', 10_000)).acknowledged);
  });
});

test('a disk that does not answer takes its member out, even if the others are no majority', async (t) => {
  await script(t, { ...three, hosts: ['a', 'b'] }, async ({ sim, group, slots, caller }) => {
    group.folderOf(slots[1]).syncMs = 1e9;
    await write(t, caller, 2);
    await said(sim, /b:101 member.excluded.*the disk did not answer/);
  });
});

test('a folder that was too slow to read is read again, and the group resumes from it', async (t) => {
  await script(t, { ...three, members: 1 }, async (scenario) => {
    const { sim, group, slots, caller } = scenario;
    const folder = group.folderOf(slots[0]);
    folder.syncMs = 60_000;
    const doubtful = caller.call('append', 100_000);
    await said(sim, /a:100 member.rejoin-failed .*the disk has still not answered/);
    folder.syncMs = 2;
    t.true((await doubtful).acknowledged);
    t.false(sim.timeline.some((line) => line.includes('storage.damaged')));
    await finish(scenario);
  });
});

test('an empty folder never bootstraps a durable group again, even a group of one', async (t) => {
  await script(t, { ...oneHost, members: 1 }, async (scenario) => {
    const { sim, group, slots, sleep } = scenario;
    await sleep(100);
    blackOut(group);
    const joining = group.start(slots[2]);
    await said(sim, /a:102 recovery.waiting .* waiting for the members whose data folders hold its state/);
    await Promise.all([joining, group.start(slots[0])]);
    await finish(scenario);
  });
});

test('destroy_group empties the folders', async (t) => {
  await script(t, three, async ({ group, slots, caller }) => {
    const { boa, orb } = caller.process.parts;
    await boa.destroy_group(orb.string_to_object(group.reference));
    await Promise.all(slots.map(({ membership }) => membership.ended));
    for (const slot of slots) t.deepEqual([...group.folderOf(slot).names.keys()], ['manifest']);
  });
});

for (const checkpointBytes of [undefined, 2000]) {
  test(`rescue lets a live minority go on, ${checkpointBytes ? 'with' : 'without'} data folders`, async (t) => {
    await script(t, { hosts: [...'abcde'], checkpointBytes }, async (scenario) => {
      const { sim, group, slots, caller } = scenario;
      await t.throwsAsync(plan(scenario), { message: /needs no rescue/ });
      const addresses = slots.map(({ address }) => address);
      sim.separate(addresses.slice(0, 3), addresses);
      for (const slot of slots.slice(0, 3)) group.crash(slot);
      t.falsy((await caller.call('append', 5000)).acknowledged);
      const { missing, chosen, others, carryOut } = await plan(scenario);
      t.deepEqual(missing, addresses.slice(0, 3));
      t.deepEqual([chosen, ...others].map(({ address }) => address).sort(), addresses.slice(3));
      await carryOut();
      await finish(scenario);
    });
  });
}

test('rescue resumes from the latest folder that is left, and names the members that may have had more', async (t) => {
  await script(t, oneHost, async (scenario) => {
    const { sim, group, slots, caller, converge } = scenario;
    group.crash(slots[0]);
    await converge();
    await write(t, caller, 3);
    blackOut(group);
    await t.throwsAsync(plan(scenario), { message: /no member of the ledger is running/ });
    for (const slot of slots.slice(0, 2)) void group.start(slot);
    for (const port of [100, 101]) await said(sim, new RegExp(`a:${port} recovery.waiting .* waiting for a:102,`));
    const { missing, chosen, carryOut } = await plan(scenario);
    t.deepEqual([chosen.address, missing], ['a:101', ['a:102']]);
    await carryOut();
    await finish(scenario);
  });
});

/** Makes each servant that starts from now on take this long over set_state. */
function slowToLoad({ sim, group }, milliseconds) {
  const { start } = group;
  group.start = (slot) => {
    const starting = start.call(group, slot);
    const { servant } = slot;
    const load = servant.set_state.bind(servant);
    servant.set_state = (items) => load(items).then(() => sim.scheduler.sleep(milliseconds));
    return starting;
  };
  return () => (group.start = start);
}

function copy(from, to) {
  to.names = new Map([...from.names].map(([name, file]) => [name, { ...file, bytes: Buffer.from(file.bytes) }]));
}

test('only one member resumes, though a better one gets room on its disk meanwhile', async (t) => {
  await script(t, three, async (scenario) => {
    const { sim, group, slots, sleep } = scenario;
    await sleep(200);
    blackOut(group);
    group.folderOf(slots[0]).capacityBytes = 0;
    slowToLoad(scenario, 3000);
    for (const slot of slots) void group.start(slot);
    await said(sim, /a:100 .* waiting for b:101 to resume it/);
    await sleep(1000);
    await t.throwsAsync(plan(scenario), { message: /needs no rescue: its member at b:101 is resuming/ });
    group.folderOf(slots[0]).capacityBytes = Infinity;
    await finish(scenario);
  });
});

test('copies of one folder make one group', async (t) => {
  await script(t, { ...three, members: 1 }, async (scenario) => {
    const { group, slots } = scenario;
    blackOut(group);
    for (const slot of slots.slice(1)) copy(group.folderOf(slots[0]), group.folderOf(slot));
    slowToLoad(scenario, 3000);
    await Promise.all(slots.map((slot) => group.start(slot)));
    await finish(scenario);
  });
});

test('the others wait for as long as the log takes to run', async (t) => {
  await script(t, { hosts: ['a', 'b'], checkpointBytes: 1e6 }, async (scenario) => {
    const { group, slots, sleep } = scenario;
    await sleep(200);
    blackOut(group);
    const quickAgain = slowToLoad(scenario, 45_000);
    const first = group.start(slots[0]);
    quickAgain();
    t.deepEqual(await Promise.all([first, group.start(slots[1])]), [undefined, undefined]);
    await finish(scenario);
  });
});

test('a group that was resumed from an old copy does not overwrite a later folder', async (t) => {
  await script(t, { hosts: ['a', 'a', 'a'], members: 1, checkpointBytes: 2000 }, async (scenario) => {
    const { sim, group, slots, caller, sleep } = scenario;
    const [restored, later, backup] = slots;
    copy(group.folderOf(restored), group.folderOf(backup));
    await group.start(later);
    await write(t, caller, 2);
    blackOut(group);
    sim.naming.crash();
    await sim.startNaming();
    copy(group.folderOf(backup), group.folderOf(restored));
    // From here on the group has two pasts, as its operator has chosen.
    Object.assign(group.history, { replicas: [], calls: [] });
    await group.start(restored);
    await sleep(1000);
    const before = [...group.folderOf(later).names].map(([name, { bytes }]) => [name, Buffer.from(bytes)] as const);
    group.expected = /the data folder a:101 holds calls that the group went on without/;
    t.regex((await group.start(later)).message, group.expected);
    for (const [name, bytes] of before) t.deepEqual(group.folderOf(later).names.get(name)?.bytes, bytes, name);
  });
});

test('a joiner that died before any view could hold it is not waited for', async (t) => {
  await script(t, { hosts: ['a', 'a'], members: 1, checkpointBytes: 1e6 }, async (scenario) => {
    const { sim, group, slots, sleep } = scenario;
    const folder = group.folderOf(slots[0]);
    folder.syncMs = 200;
    void group.start(slots[1]);
    await sim.scheduler.until(() => folder.names.get('manifest.new')?.bytes.includes('a:101'));
    group.crash(slots[1]);
    await sleep(3000);
    blackOut(group);
    t.is(await group.start(slots[0]), undefined);
  });
});

test('serve checks its options before it makes a group, and warns of a policy that comes too late', async (t) => {
  await script(t, { hosts: ['a'] }, async ({ sim }) => {
    const { naming } = sim.start('d:1').parts;
    const serve = (options) => naming.serve('x', new RecordingLedger({ record() {}, async randomDelay() {} }), options);
    await t.throwsAsync(serve({ dataDir: 'x', stack: 'causal' }), {
      message: /FIFO order cannot be combined with a data folder/,
    });
    await serve({ dataDir: 'x' });
    await t.throwsAsync(serve({ dataDir: 'y', stack: 'garbage' }), { name: 'BAD_PARAM' });
    await serve({ dataDir: 'y', stack: 'TOTAL:MBRSHIP:COM', replication: 'coordinator-cohort' });
    await said(sim, /group.policy-kept .*: replication is active $/);
  });
});
