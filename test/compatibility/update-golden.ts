// Makes the golden file of every release again, from git history.
import { goldenPath, recordGolden } from './golden-file.js';
import { RELEASES } from './releases.js';

for (const commit of RELEASES) recordGolden(commit, goldenPath(commit));
