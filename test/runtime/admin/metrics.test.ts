import test from 'ava';
import { register, Registry } from 'prom-client';
import { init } from '../../../index.js';
import { MAX_GROUP_LABELS, registerMetrics } from '../../../runtime/admin/metrics.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { upTo } from '../../support/probe-group.js';
import { watchedGroup } from './watched-group.js';

async function scrape(registry) {
  const lines = (await registry.metrics()).matchAll(/^objectgroup_(\w+)\{group="probe"\} (\S+)$/gm);
  return Object.fromEntries([...lines].map(([, name, value]) => [name, Number(value)]));
}

test('the counters outlive an exclusion, and go when the servant leaves', (t) =>
  watchedGroup(2, async ({ members, group, sleep }) => {
    const [first, second] = members.map(({ parts }) => {
      const registry = new Registry();
      registerMetrics(registry, parts.localMembers);
      return registry;
    });
    const everyone = group.$collect('all');
    await everyone.run(1);
    members[1].servant.peek = () => Promise.reject(new Error('oops'));
    await everyone.peek(1);
    t.like(await scrape(second), { calls_total: 1, reads_total: 1, call_failures_total: 1, serving: 1, view_id: 2 });
    await everyone.run(2);
    members[1].pause();
    await group.run(3);
    members[1].resume();
    const membership = await members[1].joined;
    while (membership.view?.id !== 4) await sleep(10);
    await everyone.run(4);
    t.like(await scrape(second), { calls_total: 3, exclusions_total: 1, view_changes_total: 2, view_members: 2 });
    t.like(await scrape(first), { calls_total: 4, members_lost_total: 1, exclusions_total: 0 });
    await membership.leave();
    t.deepEqual(await scrape(second), {});
  }));

test('groups beyond the bound share one label', (t) =>
  watchedGroup(1, async ({ members: [{ parts }] }) => {
    const registry = new Registry();
    registerMetrics(registry, parts.localMembers);
    await Promise.all(upTo(MAX_GROUP_LABELS + 4).map((n) => parts.naming.serve(`g${n}`, new ScriptedProbe())));
    const { values } = await registry.getSingleMetric('objectgroup_servants').get();
    t.is(values.length, MAX_GROUP_LABELS + 1);
    t.like(values.at(-1), { labels: { group: '(others)' }, value: 5 });
  }));

test("init fills the user's registry and no other, until shutdown", async (t) => {
  const metrics = new Registry();
  const { orb, boa } = await init({ metrics });
  t.teardown(() => orb.shutdown());
  await boa.join(await boa.create_group(Probe), new ScriptedProbe());
  t.regex(await metrics.metrics(), /^objectgroup_serving\{group="Probe"\} 1$/m);
  await t.throwsAsync(init({ metrics }), { name: 'BAD_PARAM', message: /another ORB/ });
  await orb.shutdown();
  t.deepEqual([metrics.getMetricsAsArray(), register.getMetricsAsArray()], [[], []]);
});

test('init serves /metrics at an address, and frees the port at shutdown', async (t) => {
  let url;
  const logger = { debug() {}, info: (fields) => (url ??= fields.url), warn() {}, error() {} };
  const { orb } = await init({ metrics: '127.0.0.1:0', logger });
  t.teardown(() => orb.shutdown());
  t.regex(await (await fetch(url)).text(), /# TYPE objectgroup_calls_total counter/);
  t.is((await fetch(new URL('/', url))).status, 404);
  const metrics = new URL(url).host;
  await t.throwsAsync(init({ metrics }), { name: 'INITIALIZE', message: /cannot serve metrics on .*EADDRINUSE/ });
  await orb.shutdown();
  await (await init({ metrics })).orb.shutdown();
});

test('init refuses metrics that are no address or registry, or are exposed by accident', async (t) => {
  await t.throwsAsync(init({ metrics: true }), { message: /metrics must be HOST:PORT, or a Registry/ });
  await t.throwsAsync(init({ metrics: '9464' }), { message: /metrics must be HOST:PORT/ });
  await t.throwsAsync(init({ metrics: '0.0.0.0:0' }), { message: /needs the `tls` option.*set `insecure: true`/ });
});
