import { readFileSync } from 'node:fs';
import test from 'ava';
import { Project } from '../cli/project.js';

test('expel puts out a stopped member for good, and serve checks the attributes', async (t) => {
  const project = new Project({
    'gen/probe.ts': readFileSync('test/fixtures/gen/probe.ts', 'utf8'),
    'counter.js': `import { CounterServant } from './gen/probe.js';
      export default class extends CounterServant {
        total = 0;
        add(who, amount) { return (this.total += amount); }
        _get_sum() { return this.total; }
        _get_label() { return String(this.$services.attributes.version); }
        _set_label() {}
        $vote({ message }) { return message === 'a whim' ? { vote: 'reject', message: 'no\\x1b[2J' } : 'approve'; }
        $deactivate(reason) { console.log('deactivated:', reason); }
      }`,
  });
  t.teardown(() => project.remove());
  await project.startNaming();
  const serve = ['serve', 'counter.js', '--name', 'counter', '--failure-timeout', '1000'];
  const run = (...words) => project.objectgroup(...words).ended;
  await project.serving(...serve, '--services', '{"voteOn":["expel"]}', '--attributes', '{"version":2}');
  const second = await project.serving(...serve);

  const [stale, vetoed, label] = await Promise.all([
    run(...serve, '--attributes', '{"version":1}'),
    run('expel', 'counter', '1', '--reason', 'a whim'),
    run('call', 'counter', '_get_label'),
  ]);
  t.regex(stale.stderr, /"version" is 2 in the group, and 1 here/);
  t.regex(vetoed.stderr, /stays: \S+ voted to reject: "no\\u001b\[2J"/);
  t.deepEqual([stale.code, vetoed.code, label.stdout.trim()], [1, 1, '"2"']);

  const [address] = /127\.0\.0\.1:\d+/.exec(vetoed.stderr);
  second.signal('SIGSTOP');
  t.like(await run('expel', 'counter', address, '--reason', 'asleep', '--no-vote'), {
    code: 0,
    stdout: `${address} was expelled.\n`,
  });
  second.signal('SIGCONT');
  const { code, stdout } = await second.ended;
  t.is(code, 0);
  t.regex(stdout, /deactivated: it was expelled: "asleep"\nexpelled from counter/);
});
