import dns from 'node:dns';
import test from 'ava';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { orbFor } from '../../gateway/plain-client.js';
import { carry } from '../../support/host.js';

/** For each name, how many more look-ups fail. After those it is 127.0.0.1. */
const failuresLeft = new Map();
const { lookup } = dns;
dns.lookup = (name, options, done) => {
  if (!name.endsWith('.test')) return lookup(name, options, done);
  const left = failuresLeft.get(name) ?? 0;
  if (left === 0) return lookup('127.0.0.1', options, done);
  failuresLeft.set(name, left - 1);
  setImmediate(done, Object.assign(new Error(`getaddrinfo ENOTFOUND ${name}`), { code: 'ENOTFOUND' }));
};

for (const name of ['joiner.test', 'member.test']) {
  test.serial(`a join over real sockets outlasts failed look-ups of ${name}`, async (t) => {
    const member = await orbFor(t, { advertise: 'member.test:0', insecure: true });
    const joiner = await orbFor(t, { advertise: 'joiner.test:0', insecure: true });
    const group = await member.boa.create_group(Probe);
    await member.boa.join(group, new ScriptedProbe());
    failuresLeft.set(name, 5);
    const carried = carry(group, member, joiner, Probe);
    t.is((await joiner.boa.join(carried, new ScriptedProbe())).view.members.length, 2);
    t.is(failuresLeft.get(name), 0);
    t.is(await carried.run('x'), 1);
  });
}
