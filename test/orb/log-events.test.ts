import { readdirSync, readFileSync } from 'node:fs';
import test from 'ava';
import { LOG_EVENTS } from '../../orb/log-events.js';

test('the manual lists exactly the events of the catalogue', (t) => {
  const section = readFileSync('docs/reference/metrics-and-logs.md', 'utf8').split('## Events')[1].split('\n#')[0];
  const listed = [...section.matchAll(/^\| `([^`]+)` +\| \S/gm)].map(([, event]) => event);
  t.deepEqual(listed.sort(), [...LOG_EVENTS].sort());
  t.is(new Set(listed).size, listed.length);
});

test('every event of the catalogue is logged somewhere', (t) => {
  const sources = ['orb', 'runtime', 'naming', 'gateway', 'cli']
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => `${folder}/${file}`))
    .concat(readdirSync('.'))
    .filter((path) => path.endsWith('.ts') && !path.endsWith('log-events.ts'))
    .map((path) => readFileSync(path, 'utf8'));
  const unused = LOG_EVENTS.filter((event) => !sources.some((source) => source.includes(`'${event}'`)));
  t.deepEqual(unused, []);
});
