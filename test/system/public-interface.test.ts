import { readdirSync, readFileSync } from 'node:fs';
import test from 'ava';
import { SNAPSHOTS, takeSnapshots } from '../compatibility/snapshots.js';

test('the public declarations and the help of every command are as in their snapshots', async (t) => {
  const snapshots = await takeSnapshots();
  t.deepEqual([...snapshots.keys()].sort(), readdirSync(SNAPSHOTS).sort());
  for (const [name, text] of snapshots) {
    const advice = `${name} differs. If the change is meant, and breaks no user, run \`npm run snapshots\`.`;
    t.is(text, readFileSync(`${SNAPSHOTS}/${name}`, 'utf8'), advice);
  }
});
