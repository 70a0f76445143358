import test from 'ava';
import { TRANSIENT } from '../../../orb/exceptions.js';
import { World } from '../../../testing/world.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { carry } from '../../support/host.js';

const [NAMING, MEMBER, JOINER] = ['naming.svc:2809', 'member.svc:7000', 'joiner.svc:7000'];
/** A little over what Kubernetes caches an answer for. */
const CACHE_MS = 35_000;

/** How a look-up can go wrong, with what the dialler then sees. */
const FAULTS = {
  'fails at once': { afterMs: 1, reason: 'getaddrinfo ENOTFOUND' },
  'times out': { afterMs: 20_000, reason: 'getaddrinfo EAI_AGAIN' },
  'gives an old address': { afterMs: 1, reason: 'the connection was refused' },
};

/** A naming service, a group of one and a process to join it, in which new connections to a name can be made to fail. */
function withNames(body) {
  const world = new World(1);
  const { network, scheduler } = world;
  const broken = new Map();
  const transportFor = network.transportFor.bind(network);
  network.transportFor = (station) => {
    const transport = transportFor(station);
    const dial = (address, events) => {
      const fault = broken.get(address);
      if (!fault || scheduler.now >= fault.until) return transport.dial(address, events);
      const timer = station.clock.after(fault.afterMs, () => events.closed({ reason: fault.reason }));
      return { send() {}, abort: () => timer.cancel() };
    };
    return { ...transport, dial };
  };
  const run = async () => {
    await world.spawn(NAMING).parts.hostNaming([]);
    const [member, joiner] = [MEMBER, JOINER].map((address) => world.spawn(address, { naming: [NAMING] }).parts);
    await member.naming.serve('probe', new ScriptedProbe());
    const breakName = (address, fault, forMs) => broken.set(address, { ...fault, until: scheduler.now + forMs });
    await body({ world, member, joiner, breakName });
  };
  return scheduler.drive(run(), 600_000);
}

for (const [whose, address] of Object.entries({ 'its own name': JOINER, 'a member': MEMBER, naming: NAMING })) {
  for (const [how, fault] of Object.entries(FAULTS)) {
    test(`a join outlasts a cached look-up of ${whose} that ${how}`, (t) =>
      withNames(async ({ joiner, breakName }) => {
        breakName(address, fault, CACHE_MS);
        t.is((await joiner.naming.serve('probe', new ScriptedProbe())).view.members.length, 2);
      }));
  }

  test(`a join fails in the end, with the reason, if the look-up of ${whose} never works`, (t) =>
    withNames(async ({ joiner, breakName }) => {
      breakName(address, FAULTS['fails at once'], Infinity);
      const joining = joiner.naming.serve('probe', new ScriptedProbe());
      const { message } = await t.throwsAsync(joining, { instanceOf: TRANSIENT, message: /ENOTFOUND/ });
      t.true(message.includes(address), message);
    }));
}

test('a join by a reference that only the naming service can place outlasts a failed look-up of it', (t) =>
  withNames(async ({ member, joiner, breakName }) => {
    const group = await member.boa.create_group(Probe);
    const carried = carry(group, member, joiner, Probe);
    await member.boa.join(group, new ScriptedProbe());
    breakName(NAMING, FAULTS['fails at once'], CACHE_MS);
    t.is((await joiner.boa.join(carried, new ScriptedProbe())).view.members.length, 2);
  }));

test('a shutdown ends the wait for a name', (t) =>
  withNames(async ({ world, joiner, breakName }) => {
    breakName(NAMING, FAULTS['fails at once'], Infinity);
    const refused = t.throwsAsync(joiner.naming.serve('probe', new ScriptedProbe()), { name: 'BAD_INV_ORDER' });
    await world.scheduler.sleep(15_000);
    await joiner.orb.shutdown();
    await refused;
  }));
