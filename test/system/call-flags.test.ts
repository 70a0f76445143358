import { readFileSync } from 'node:fs';
import test from 'ava';
import { Project } from '../cli/project.js';

test('call --vote outvotes a member and names it, and --rank reads that member', async (t) => {
  const project = new Project({
    'gen/probe.ts': readFileSync('test/fixtures/gen/probe.ts', 'utf8'),
    'counter.js': `import { CounterServant } from './gen/probe.js';
      export default class extends CounterServant {
        add(who, amount) { return (this.total += this.$context.rank === 0 ? -amount : amount); }
        _get_sum() { return this.total; }
        _get_label() {}
        _set_label() {}
      }`,
  });
  t.teardown(() => project.remove());
  await project.startNaming();
  await Promise.all([1, 2, 3].map(() => project.serving('serve', 'counter.js', '--name', 'counter')));
  const call = (...words) => project.objectgroup('call', 'counter', ...words).ended;

  const vote = await call('add', 'ann', '5', '--vote');
  t.like(vote, { code: 0, stdout: '5\n' });
  t.regex(vote.stderr, /^objectgroup: dissent: .*"rank":0,.*"value":-5}\n$/);
  t.like(await call('_get_sum', '--rank', '0'), { code: 0, stdout: '-5\n' });
  t.regex((await call('_get_sum', '--rank', '3')).stderr, /NO_RESOURCES.*no member of rank 3/);
});
