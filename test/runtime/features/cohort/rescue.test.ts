import test from 'ava';
import { COHORT, UpdateableProbe } from '../../../fixtures/cohort-probes.js';
import { Probe } from '../../../fixtures/gen/probe.js';
import { Simulation } from '../../../support/simulation.js';

test('calls made after a rescue outlast a restart, though the checkpoint was ahead of the log', async (t) => {
  const sim = new Simulation(1);
  const { scheduler } = sim;
  const start = async () => {
    const process = sim.start('a:1');
    const servant = new UpdateableProbe({ run: (input) => input === 'slow' && scheduler.sleep(300).then(() => true) });
    await process.parts.naming.serve('probe', servant, { ...COHORT, dataDir: 'a', checkpointBytes: 20_000 });
    return { process, servant };
  };
  const play = async () => {
    await sim.startNaming();
    const first = await start();
    const probe = await sim.start('caller:1').parts.naming.resolve('probe', Probe);
    // The large call brings on a checkpoint, which waits for the round that also takes the calls behind it.
    const calls = [];
    for (const input of ['slow', new Uint8Array(40_000), 1, 2, 3, 4, 5]) {
      calls.push(probe.run(input));
      await scheduler.sleep(30);
    }
    await Promise.all(calls);
    await scheduler.sleep(500);
    first.process.crash();

    const [, log] = [...sim.disks.folder('a').names].findLast(([name]) => name.startsWith('log'));
    log.bytes[40] ^= 1;
    const folder = await sim.start('operator:1').parts.features.openFolder('a');
    await folder.markRescued((await folder.examine()).readable);
    await folder.files.close();

    const second = await start();
    t.deepEqual(second.servant.log.slice(2), [1, 2, 3, 4, 5]);
    await probe.run('later');
    second.process.crash();
    t.deepEqual((await start()).servant.log.slice(2), [1, 2, 3, 4, 5, 'later']);
  };
  await scheduler.drive(play(), 120_000);
});
