import { readFileSync } from 'node:fs';
import test from 'ava';
import { init } from '../../index.js';
import { Directory } from '../../samples/directory/gen/directory.js';
import { phoneBookFiles, Project, vacantAddress } from './project.js';

const project = new Project({
  ...phoneBookFiles(),
  'package.json': '{}',
  'gen/probe.ts': readFileSync('test/fixtures/gen/probe.ts', 'utf8'),
  'counter.js': `import { CounterServant } from './gen/probe.js';
    export default class extends CounterServant {
      add(who, amount) { return (this.total += amount); }
      _get_sum() { return this.total; }
      _get_label() { return this.title; }
      _set_label(label) { this.title = label; }
    }`,
  'nameless.ts': 'export class PhoneBook {}',
  'stranger.ts': 'export default class {}',
  'broken.ts': 'export default class {',
  'early.ts': "export { default } from './gen/missing.js';",
});
const serve = (name) => project.serving('serve', 'phone-book.ts', '--name', name);
const call = async (...words) => (await project.objectgroup('call', ...words).ended).stdout;

test.before(async () => {
  await project.startNaming();
  await serve('directory');
});
test.after.always(() => project.remove());

test.serial('call prints the result as JSON, and nothing for none', async (t) => {
  t.is(await call('directory', 'install', 'J. Smith', '{"room":[-1]}'), '');
  t.is(await call('directory', 'lookup', 'J. Smith', '--style', 'majority'), '{"room":[-1]}\n');
});

test.serial('call --collect prints each reply, exceptions too', async (t) => {
  t.like(JSON.parse(await call('directory', 'lookup', 'nobody', '--style', 'all', '--collect')), [
    { rank: 0, status: 'rejected', reason: "NO_SUCH_ENTRY { key: 'nobody' }" },
  ]);
});

test.serial('serve hosts plain JavaScript, in a folder with no module type and nothing installed', async (t) => {
  await project.serving('serve', 'counter.js', '--name', 'counter');
  t.is(await call('counter', 'add', 'ann', '-5'), '-5\n');
});

test.serial('serve loads the runtime before the servant, whose module hooks would slow it down', async (t) => {
  project.write({
    'nosy.ts': `import { createRequire } from 'node:module';
      const loaded = Object.keys(createRequire(import.meta.url).cache);
      console.log('gRPC is loaded:', loaded.some((file) => file.includes('grpc-js')));
      export { default } from './phone-book.js';`,
  });
  t.regex((await project.serving('serve', 'nosy.ts', '--name', 'nosy')).stdout, /^gRPC is loaded: true/);
});

test.serial('SIGINT and SIGTERM hand the state on and exit with 0; a later start warns that it is new', async (t) => {
  const first = await serve('relay');
  const { naming, orb } = await init({ naming: project.env.OBJECTGROUP_NAMING });
  t.teardown(() => orb.shutdown());
  const relay = await naming.resolve('relay', Directory);
  await relay.install('baton', 1);
  const second = await serve('relay');
  for (const [member, signal] of [
    [first, 'SIGINT'],
    [second, 'SIGTERM'],
  ]) {
    t.is(await relay.lookup('baton'), 1);
    t.like(await member.signal(signal), { code: 0, stderr: '' });
    t.regex(member.stdout, /left relay\n$/);
  }
  await (await serve('relay')).says(/warning: .*state is new/);
  t.is(await relay.installs(), 0);
});

test.serial('serve exits when its group is destroyed, whatever the servant has left running', async (t) => {
  project.write({ 'restless.ts': "setInterval(() => {}, 1000); export { default } from './phone-book.js';" });
  const member = await project.serving('serve', 'restless.ts', '--name', 'doomed');
  const { naming, boa, orb } = await init({ naming: project.env.OBJECTGROUP_NAMING });
  t.teardown(() => orb.shutdown());
  await boa.destroy_group(await naming.resolve('doomed'));
  t.like(await member.ended, { code: 0, stderr: '' });
  t.regex(member.stdout, /doomed was destroyed\n$/);
});

test.serial('a naming replica takes over when the first is stopped', async (t) => {
  const first = await project.serving('naming', '--listen', '127.0.0.1:0');
  const { naming, orb } = await init({ naming: first.address });
  t.teardown(() => orb.shutdown());
  await naming.bind_new_context('kept');
  await project.serving('naming', '--listen', '127.0.0.1:0', '--join', first.address);
  t.like(await first.signal('SIGTERM'), { code: 0, stderr: '' });
  t.like(await naming.list(), [{ name: 'kept' }]);
});

test.serial('a program exits by itself once its ORB is shut down', async (t) => {
  const entry = JSON.stringify(import.meta.resolve('../../index.js'));
  const servant = JSON.stringify(import.meta.resolve('../fixtures/probe-servant.js'));
  const program = `const { init } = await import(${entry});
    const { ScriptedProbe } = await import(${servant});
    const { orb, naming } = await init();
    for (const servant of [new ScriptedProbe(), new ScriptedProbe()]) await naming.serve('brief', servant);
    await (await naming.resolve('brief', new ScriptedProbe().$interface)).run(0);
    await orb.shutdown();
    await new Promise((resolve) => setImmediate(resolve));
    console.log(process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length);`;
  t.is(await project.run(process.execPath, '--input-type=module', '-e', program), '0\n');
});

test.serial('--help shows every command, each with an example and only documented options', async (t) => {
  const helps = [[], ['naming'], ['serve'], ['call']].map((words) => project.objectgroup(...words, '--help').ended);
  const [overview, ...commands] = await Promise.all(helps);
  t.regex(overview.stdout, /Commands:.*idl.*naming.*serve.*call/s);
  const manual = readFileSync('docs/reference/commands.md', 'utf8');
  for (const { code, stdout } of commands) {
    t.is(code, 0);
    t.regex(stdout, /Examples?:\n {2}objectgroup /);
    for (const [flag] of stdout.matchAll(/(?<=^ {2}(?:-\w, )?)--[a-z-]+/gm))
      t.true(manual.includes(flag), `docs/reference/commands.md lacks ${flag}`);
  }
});

const mistakes = {
  'call directory installs --naming VACANT': /naming service is not running.*`objectgroup naming` starts/,
  'serve phone-book.ts --name x --naming VACANT': /naming service is not running.*refused/,
  'call nothing installs': /the name "nothing" is not bound/,
  'call directory find x': /no operation "find"; it has: install, lookup/,
  'call directory lookup': /lookup\(string key\) takes 1 argument, not 0/,
  'call directory lookup nobody': /NO_SUCH_ENTRY \{ key: 'nobody' \}/,
  'call directory installs --style most': /all, majority, one or a number/,
  'call directory installs --tls-ca ca.pem --tls-cert a.pem': /must be given together/,
  'serve counter.js --name directory': /directory implements .*Directory.*, not .*Counter/,
  'serve missing.ts --name x': /there is no file missing\.ts/,
  'serve nameless.ts --name x': /must export a servant class as its default/,
  'serve stranger.ts --name x': /must extend a generated servant/,
  'serve broken.ts --name x': /cannot load broken\.ts.*broken\.ts:1:/,
  'serve early.ts --name x': /gen\/missing.*`objectgroup idl`/,
  'serve phone-book.ts': /--name/,
  'naming --listen NAMING': /cannot listen on .*the port is in use/,
  'naming --listen 2809': /listen must be HOST:PORT/,
  'naming --listen 127.0.0.1:0 --join VACANT': /could not join the naming service.*refused/,
};

test.serial('each mistake gets one clear line, and exit code 1', async (t) => {
  const places = { VACANT: await vacantAddress(), NAMING: project.env.OBJECTGROUP_NAMING };
  const waiting = Object.entries(mistakes).values();
  const tryEach = async () => {
    for (const [line, message] of waiting) {
      const words = line.split(' ').map((word) => places[word] ?? word);
      const { code, stdout, stderr } = await project.objectgroup(...words).ended;
      t.deepEqual(
        { code, stdout, lines: stderr.split('\n').length - 1 },
        { code: 1, stdout: '', lines: 1 },
        line + stderr,
      );
      t.regex(stderr, message, line);
    }
  };
  await Promise.all([tryEach(), tryEach()]);
});
