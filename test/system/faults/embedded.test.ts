import { awkwardCallTests } from './awkward-calls.js';
import { crashTests } from './crashes.js';
import { joinTests } from './joins.js';
import { partitionTests } from './partitions.js';
import { pauseTests } from './pauses.js';

for (const define of [crashTests, pauseTests, joinTests, partitionTests, awkwardCallTests]) define({});
