import { crashTests } from './crashes.js';
import { partitionTests } from './partitions.js';

for (const define of [crashTests, partitionTests]) define({});
