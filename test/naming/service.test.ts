import test from 'ava';
import { ALL, TRANSIENT } from '../../index.js';
import { Probe } from '../fixtures/gen/probe.js';
import { ScriptedProbe } from '../fixtures/probe-servant.js';
import { NAMING, onHost } from '../support/host.js';
import { upTo } from '../support/probe-group.js';

const serve = (process, name = 'probe') => process.naming.serve(name, new ScriptedProbe());
const newStateWarnings = (warnings) => warnings.filter((event) => event === 'group.state-reset').length;

async function serveAll({ spawn }, count, name = 'probe', naming = [NAMING]) {
  const processes = upTo(count).map(() => spawn(naming));
  await Promise.all(processes.map((process) => serve(process, name)));
  return processes;
}

test('processes that race to serve a name make one group, and its contexts', async (t) => {
  for (const seed of upTo(5)) {
    await onHost(async (host) => {
      await host.startNaming();
      await serveAll(host, 6, 'a/b/probe');
      const probe = await host.spawn([NAMING]).naming.resolve('a/b/probe', Probe);
      t.is((await probe.$collect(ALL).run(0)).length, 6);
      t.deepEqual(host.warnings, []);
    }, seed);
  }
});

for (const [fate, stop] of [
  ['stopped', (process) => process.orb.shutdown()],
  ['killed', (process) => process.crash()],
]) {
  for (const count of [1, 4]) {
    test(`after every member was ${fate}, ${count} starting at once make one group, with one warning`, (t) =>
      onHost(async (host) => {
        await host.startNaming();
        const originals = await serveAll(host, 3);
        const probe = await host.spawn([NAMING]).naming.resolve('probe', Probe);
        await probe.run('lost');
        await Promise.all(originals.map(stop));
        await serveAll(host, count);
        t.is(newStateWarnings(host.warnings), 1);
        t.deepEqual(
          (await probe.$collect(ALL).run(0)).map(({ value }) => value),
          new Array(count).fill(1),
        );
      }));
  }
}

test('a lone member that is restarted on its old port starts the group anew', (t) =>
  onHost(async (host) => {
    await host.startNaming();
    const [original] = await serveAll(host, 1);
    original.crash();
    t.is((await serve(host.spawn([NAMING], original.address))).view.members.length, 1);
    t.is(newStateWarnings(host.warnings), 1);
  }));

test('a group whose members were on another host is not started anew, since they may be alive', (t) =>
  onHost(async (host) => {
    await host.startNaming();
    const remote = host.spawn([NAMING], 'elsewhere:5000');
    await serve(remote);
    remote.crash();
    await t.throwsAsync(serve(host.spawn([NAMING])), { instanceOf: TRANSIENT, message: /elsewhere:5000/ });
  }));

test('groups serve, and fail over, while the naming service is down', (t) =>
  onHost(async (host) => {
    const service = await host.startNaming();
    const members = await serveAll(host, 3);
    const { naming } = host.spawn([NAMING]);
    const probe = await naming.resolve('probe', Probe);
    service.crash();
    await probe.run(0);
    members[0].crash();
    await members[1].orb.shutdown();
    t.is(await probe.run(0), 2);
    await t.throwsAsync(naming.resolve('probe'), { instanceOf: TRANSIENT, message: /naming service.*host:2809/ });
  }));

test('a naming service that was restarted gets the served names and their members back', (t) =>
  onHost(async (host) => {
    const service = await host.startNaming();
    const [original] = await serveAll(host, 1, 'a/probe');
    const old = await host.spawn([NAMING]).naming.resolve('a/probe', Probe);
    await (await original.naming.resolve('a/probe', Probe)).run(0);
    service.crash();
    await host.startNaming();
    await host.sleep(5000);
    await serveAll(host, 1, 'a/probe');
    original.crash();
    t.is(await old.run(0), 2);
  }));

test('a member that starts just after the naming service was restarted joins the group that lives on', (t) =>
  onHost(async (host) => {
    const service = await host.startNaming();
    await serveAll(host, 2);
    await host.sleep(1500);
    service.crash();
    await host.startNaming();
    t.is((await serve(host.spawn([NAMING]))).view.members.length, 3);
  }));

test('a member may start a moment before the naming service', (t) =>
  onHost(async (host) => {
    const serving = serve(host.spawn([NAMING]));
    await host.sleep(1500);
    await host.startNaming();
    t.is((await serving).view.rank, 0);
  }));

test('serve fails, naming the address, when no naming service comes up', (t) =>
  onHost(({ spawn }) => t.throwsAsync(serve(spawn([NAMING])), { instanceOf: TRANSIENT, message: /host:2809/ })));

test('a replicated naming service keeps its names down to its last replica', (t) =>
  onHost(async (host) => {
    const addresses = [NAMING, 'host:2810', 'host:2811'];
    const first = await host.startNaming();
    await serveAll(host, 1);
    const second = await host.startNaming(addresses[1], [NAMING]);
    await host.startNaming(addresses[2], [addresses[1]]);
    const early = host.spawn([NAMING]).naming;
    await early.bind('alias', await early.resolve('probe'));
    first.crash();
    await host.sleep(100);
    second.crash();
    t.is((await early.list()).length, 2);
    const [late] = await serveAll(host, 1, 'alias', addresses);
    t.is((await (await late.naming.resolve('probe', Probe)).$collect(ALL).run(0)).length, 2);
  }));

test('a naming replica that was killed joins again at its old address', (t) =>
  onHost(async (host) => {
    const first = await host.startNaming();
    const second = await host.startNaming('host:2810', [NAMING]);
    await serveAll(host, 1);
    first.crash();
    await host.startNaming(NAMING, [NAMING, second.address]);
    second.crash();
    t.like(await host.spawn([NAMING]).naming.list(), [{ name: 'probe' }]);
  }));

test('joining a naming service that is not running fails', (t) =>
  onHost((host) => t.throwsAsync(host.startNaming('host:2810', [NAMING]), { instanceOf: TRANSIENT })));
