// test/fixtures/format-1 was written by the first release that had data folders. It must never be written again.
import { readdirSync, readFileSync } from 'node:fs';
import test from 'ava';
import { readGolden } from '../../../../compatibility/golden-file.js';
import { RELEASES, shortName } from '../../../../compatibility/releases.js';
import { Ledger } from '../../../../fixtures/gen/ledger.js';
import { RecordingLedger } from '../../../../fixtures/ledger-servant.js';
import { NAMING, Simulation } from '../../../../support/simulation.js';

const FIXTURE = 'test/fixtures/format-1';

const fixtureFiles = readdirSync(FIXTURE).flatMap((folder) =>
  readdirSync(`${FIXTURE}/${folder}`).map((file) => ({
    folder,
    file,
    bytes: readFileSync(`${FIXTURE}/${folder}/${file}`),
  })),
);
const goldenFiles = (commit) =>
  readGolden(commit)
    .filter(({ folder }) => folder)
    .map(({ folder, file, hex }) => ({ folder, file, bytes: Buffer.from(hex, 'hex') }));

const opens = test.macro({
  title: (writer) => `folders of ${writer} give back their names, state, logged calls and calls to other groups`,
  exec: async (t, files) => {
    const sim = new Simulation(2, 800);
    for (const { folder, file, bytes } of files)
      sim.disks.folder(folder).names.set(file, { bytes, flushed: bytes.length });
    const events = [];
    const serve = (host, name, dataDir) => {
      const servant = new RecordingLedger({ record: (event) => events.push(event), async randomDelay() {} });
      return sim.start(`${host}:2`).parts.naming.serve(name, servant, { dataDir });
    };
    const play = async () => {
      await sim.spawn(NAMING).parts.hostNaming([], { dataDir: 'names' });
      await Promise.all([
        serve('a', 'shop/ledger', 'ledger-a'),
        serve('b', 'shop/ledger', 'ledger-b'),
        serve('c', 'cohort', 'cohort'),
      ]);
      const { naming } = sim.start('caller:2').parts;
      return Promise.all(['alias', 'cohort'].map(async (name) => (await naming.resolve(name, Ledger)).items()));
    };
    const items = Array.from({ length: 20 }, (_, index) => `item ${index + 1}`);
    t.deepEqual(await sim.scheduler.drive(play(), 60_000), [
      [...items, 'forwarded', 'last'],
      ['forwarded', 'own'],
    ]);
    t.true(events.some(({ kind, size }) => kind === 'restored' && size === 20));
    t.true(events.some(({ note }) => note === 'forwarded to 1'));
    t.deepEqual(sim.problems, []);
  },
});

test('format 1', opens, fixtureFiles);
for (const commit of RELEASES) test(shortName(commit), opens, goldenFiles(commit));
