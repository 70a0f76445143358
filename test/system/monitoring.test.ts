import { readFileSync } from 'node:fs';
import test from 'ava';
import { phoneBookFiles, Project } from '../cli/project.js';

const project = new Project({
  ...phoneBookFiles(),
  'package.json': '{}',
  'careless.ts': `import PhoneBook from './phone-book.js';
    export default class extends PhoneBook { install(key) { return super.install(key, process.pid); } }`,
});
const run = (...words) => project.objectgroup(...words).ended;
test.after.always(() => project.remove());

test.serial('an operator finds a group, its odd member, and the cause of a view change', async (t) => {
  const naming = await project.startNaming();
  const name = 'office/directory';
  const serve = (module, ...flags) => project.serving('serve', module, '--name', name, ...flags);
  const first = await serve('phone-book.ts', '--metrics', '127.0.0.1:0', '--log-level', 'info', '--log-json');
  const [second, odd] = await Promise.all([serve('phone-book.ts'), serve('careless.ts')]);

  const [listing, own, before] = await Promise.all([run('ls'), run('status', '--json'), run('verify', name)]);
  t.regex(listing.stdout, /^office\/directory +Directory +healthy +3 +3\/3 /m);
  t.like(JSON.parse(own.stdout), { health: 'healthy', members: [{ address: naming.address }] });
  t.like(before, { code: 0, stderr: '' });

  await run('call', name, 'install', 'key', 'value');
  const after = await run('verify', name);
  t.is(after.code, 1);
  t.true(after.stdout.includes(`DIVERGED; ${odd.address} differs from the majority`), after.stdout);

  const watch = project.objectgroup('status', name, '--watch');
  await watch.says(/: healthy/);
  t.is(second.stderr, '');
  await odd.signal('SIGKILL');
  await second.says(new RegExp(`warning: new view \\(group=${name}; view=4; .*reason=${odd.address} is dead`));
  await watch.says(new RegExp(`view 4: ${odd.address} is dead`));

  const [line] = await first.says(/^\{.*serving metrics.*$/m);
  t.regex(await (await fetch(JSON.parse(line).url)).text(), /members_lost_total\{group="office\/directory"\} 1/);

  await naming.signal('SIGKILL');
  await watch.says(/serving.*\n\n.*the naming service/);
  t.regex((await run('status', name, '--member', second.address)).stdout, /: healthy.*\nview 4/);
});

test.serial('the manual has every option of ls, status and verify', async (t) => {
  const manual = readFileSync('docs/guide/monitoring.md', 'utf8');
  for (const { stdout } of await Promise.all(['ls', 'status', 'verify'].map((command) => run(command, '--help')))) {
    for (const [flag] of stdout.matchAll(/(?<=^ {2})--(?!tls|naming|engine)[a-z-]+/gm))
      t.true(manual.includes(flag), flag);
  }
});
