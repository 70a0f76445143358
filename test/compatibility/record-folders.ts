import { toHex, type GoldenEntry } from './golden-file.js';

const FOLDERS = ['names', 'ledger-a', 'ledger-b', 'cohort'];

/**
 * Has a release's simulator run a naming service and two durable groups, and returns the files that they leave when
 * they crash. One seed decides every byte. `test/runtime/storage/format-1.test.ts` opens the files with today's code.
 */
export async function recordFolders(find): Promise<GoldenEntry[]> {
  const scene = new (await find('test/simulation/scene#Scene'))(1, 800);
  const namingAddress = await find('test/simulation/scene#NAMING');
  const Ledger = await find('test/fixtures/gen/ledger#Ledger');
  const RecordingLedger = await find('test/fixtures/ledger-servant#RecordingLedger');

  const serve = (address, name, options) =>
    scene.start(address).parts.naming.serve(name, new RecordingLedger({ record() {}, async dawdle() {} }), options);
  const play = async () => {
    await scene.spawn(namingAddress).parts.hostNaming([], { dataDir: 'names' });
    const founder = await serve('founder:1', 'shop/ledger', { dataDir: 'founder' });
    await serve('c:1', 'cohort', { dataDir: 'cohort', replication: 'coordinator-cohort' });
    const { naming } = scene.start('caller:1').parts;
    const [ledger, cohort] = [await naming.resolve('shop/ledger', Ledger), await naming.resolve('cohort', Ledger)];
    await naming.bind('alias', ledger);
    for (let item = 1; item <= 20; item++) await ledger.append(`item ${item}`);
    // These two start with a checkpoint of 20 items, and log the later calls.
    await serve('a:1', 'shop/ledger', { dataDir: 'ledger-a' });
    await serve('b:1', 'shop/ledger', { dataDir: 'ledger-b' });
    await founder.leave();
    await ledger.forward('forwarded', cohort);
    await ledger.append('last');
    await cohort.append('own');
  };
  await scene.scheduler.drive(play(), 60_000);

  return FOLDERS.flatMap((folder) =>
    [...scene.disks.folder(folder).names].map(([file, { bytes }]) => ({ folder, file, hex: toHex(bytes) })),
  );
}
