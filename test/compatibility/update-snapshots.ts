import { writeFileSync } from 'node:fs';
import { SNAPSHOTS, takeSnapshots } from './snapshots.js';

for (const [name, text] of await takeSnapshots()) writeFileSync(`${SNAPSHOTS}/${name}`, text);
