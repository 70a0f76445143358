import { readFileSync } from 'node:fs';
import test from 'ava';
import { Project } from '../cli/project.js';

test('--zone and OBJECTGROUP_ZONE place members and callers, and status shows where', async (t) => {
  const project = new Project({
    'gen/probe.ts': readFileSync('test/fixtures/gen/probe.ts', 'utf8'),
    'counter.js': `import { CounterServant } from './gen/probe.js';
      export default class extends CounterServant {
        total = 0;
        add(who, amount) { return (this.total += amount); }
        _get_sum() { return this.total; }
        _get_label() { return this.$context.view.members[this.$context.rank].zone; }
        _set_label() {}
      }`,
  });
  t.teardown(() => project.remove());
  await project.startNaming();
  const serve = (...flags) => project.serving('serve', 'counter.js', '--name', 'counter', ...flags);
  const run = (...words) => project.objectgroup(...words).ended;
  await serve('--zone', 'east');
  project.env.OBJECTGROUP_ZONE = 'west';
  await Promise.all([serve(), serve()]);

  t.like(await run('call', 'counter', 'add', 'ann', '5', '--style', 'all'), { code: 0 });
  t.regex((await run('call', 'counter', '_get_label')).stdout, /west/);
  t.regex((await run('status', 'counter')).stdout, /ZONE\n0 .* east\n1 .* west\n2 .* west\n/);
  t.regex((await run('call', 'counter', '_get_sum', '--zone', 'far east')).stderr, /zone must be .* with no spaces/);
});
