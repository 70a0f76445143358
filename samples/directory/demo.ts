import assert from 'node:assert/strict';
import { ALL, MAJORITY, NO_RESOURCES, ONE } from 'objectgroup';
import type { Stage } from '../stage.js';
import { Directory, NO_SUCH_ENTRY } from './gen/directory.js';

const MODULE = new URL('phone-book.ts', import.meta.url);
const IN_FLIGHT = 64;

export default async function demo(stage: Stage): Promise<void> {
  stage.narrate('Starting the naming service and three members, each a process of its own.');
  const { naming } = await stage.open();
  const members = [];
  for (const label of ['A', 'B', 'C']) members.push(await stage.serve(label, MODULE, 'directory'));
  const directory = await naming.resolve('directory', Directory);

  const acknowledged = new Map<string, string>();
  let next = 0;
  const install = async (through = directory): Promise<void> => {
    const [key, value] = [`caller ${++next}`, `555-${next}`];
    await through.install(key, value);
    acknowledged.set(key, value);
  };
  /** Keeps many calls in flight until `event` is over. It starts once the burst is well under way. */
  const burst = async (event: () => Promise<unknown>): Promise<void> => {
    const [before, startedAt] = [acknowledged.size, performance.now()];
    await stage.amid(
      Array.from({ length: IN_FLIGHT }, () => install),
      event,
      2000,
    );
    stage.report(
      `${acknowledged.size - before} writes in ${Math.round(performance.now() - startedAt)} ms, and none failed`,
    );
  };

  stage.narrate(`Writing, with ${IN_FLIGHT} calls in flight.`);
  await burst(() => Promise.resolve());

  stage.narrate('Each call style, collecting the replies.');
  for (const [style, expected] of [
    [ONE, 1],
    [MAJORITY, 2],
    [ALL, 3],
    [2, 2],
  ] as const) {
    await install(directory.$with({ style }));
    const replies = await directory.$collect(style).lookup('caller 7');
    const values = replies.map((reply) => (reply.status === 'fulfilled' ? reply.value : reply.reason));
    assert.deepEqual(values, new Array(expected).fill('555-7'));
    stage.report(
      `${String(style).toUpperCase()}: ${JSON.stringify(values)} from ranks ${replies.map(({ rank }) => rank).join(', ')}`,
    );
  }
  await assert.rejects(directory.$with({ style: 4 }).install('too', 'many'), NO_RESOURCES);
  await assert.rejects(directory.lookup('too'), NO_SUCH_ENTRY);
  stage.report('4: refused with NO_RESOURCES, and looking that entry up raises NO_SUCH_ENTRY');

  stage.narrate('A fourth member, D, joins while the writes go on, and receives the state.');
  const stored = acknowledged.size;
  await burst(async () => {
    const newcomer = await stage.serve('D', MODULE, 'directory');
    assert.ok(Number(await newcomer.says(/rank 3 of 4, (\d+) entries/)) >= stored, 'D joined without the state');
  });

  for (const member of members) {
    stage.narrate(`Killing rank 0, ${member.label}, with SIGKILL in mid-burst.`);
    await member.says(/rank 0 of/);
    await burst(() => member.kill());
  }

  stage.narrate('Only D is left. Reading every acknowledged entry back from it.');
  const counts = await directory.$collect(ALL).installs();
  assert.deepEqual(
    counts.map((reply) => reply.status === 'fulfilled' && reply.value),
    [acknowledged.size],
  );
  const entries = acknowledged.entries();
  const reader = async (): Promise<void> => {
    for (const [key, value] of entries) assert.equal(await directory.lookup(key), value);
  };
  await Promise.all(Array.from({ length: 256 }, reader));
  stage.report(`all ${acknowledged.size} entries are there, and install ran exactly ${acknowledged.size} times`);
}
