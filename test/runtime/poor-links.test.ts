import test from 'ava';
import { RecordingLedger } from '../fixtures/ledger-servant.js';
import { script } from '../support/script.js';
import { NAMING } from '../support/simulation.js';

const ledger = () => new RecordingLedger({ record() {}, randomDelay: async () => {} });

test('a call that takes seconds to upload is sent once, and answered', (t) =>
  script(t, { hosts: ['a', 'b', 'c'] }, async ({ sim, group }) => {
    const { network, scheduler } = sim;
    const transportFor = network.transportFor.bind(network);
    let sentBytes = 0;
    network.transportFor = (station) => ({
      dial(address, events) {
        const { send, abort } = transportFor(station).dial(address, events);
        let freeAt = 0;
        const sendSlowly = (packet, written) => {
          sentBytes += packet.length;
          freeAt = Math.max(freeAt, scheduler.now) + packet.length / 1000;
          scheduler.after(freeAt - scheduler.now, () => send(packet, written));
        };
        return { send: sendSlowly, abort };
      },
    });
    t.is(await group.caller('far:1').ledger.append('x'.repeat(8_000_000)), 2);
    t.true(sentBytes < 8_100_000);
  }));

test('a joiner that cannot tell a running naming service of itself is refused', (t) =>
  script(t, { hosts: ['one'] }, async ({ sim, group, slots }) => {
    const { orb, boa } = sim.start('one:200').parts;
    sim.separate(['one:200'], [NAMING]);
    const reference = orb.string_to_object(orb.object_to_string(slots[0].membership.group));
    await t.throwsAsync(boa.join(reference, ledger()), { name: 'INITIALIZE', message: /the naming service/ });
    t.is(group.latest.id, 1);
  }));

test('a group that lives on in a member that joined again unheard of is not started anew', (t) =>
  script(t, { hosts: ['one', 'one'] }, async ({ sim, group, slots, sleep, converge }) => {
    const [first, second] = slots;
    await sim.start('one:199').parts.naming.bind('ledger', first.membership.group);
    second.process.pause();
    await sleep(3000);
    sim.separate([first.address, second.address], [NAMING]);
    second.process.resume();
    await converge();
    group.crash(first);

    const servant = ledger();
    const starter = sim.start('one:200');
    await starter.parts.naming.serve('ledger', servant);
    t.is(servant.entries.length, 2);
  }));

test('with the detector, a call that fills the narrow links between members is not taken for a cut', (t) =>
  script(t, { hosts: ['a', 'b', 'c'], members: 1, detector: true }, async ({ sim, group, slots, caller }) => {
    const { network, scheduler } = sim;
    const transportFor = network.transportFor.bind(network);
    let sentBytes = 0;
    const narrow = ({ send, abort }) => {
      let freeAt = 0;
      const sendSlowly = (packet, written) => {
        sentBytes += packet.length;
        freeAt = Math.max(freeAt, scheduler.now) + packet.length / 1000;
        scheduler.after(freeAt - scheduler.now, () => send(packet, written));
      };
      return { send: sendSlowly, abort };
    };
    network.transportFor = (station) => {
      const { dial, listen } = transportFor(station);
      return {
        dial: (address, events) => narrow(dial(address, events)),
        listen: (address, accept) => listen(address, (connection) => accept(narrow(connection))),
      };
    };
    // Rank 0 sends the call on, so it must be one of the narrow ones.
    for (const slot of slots.slice(1)) await group.start(slot);
    await group.stop(slots[0]);
    await group.start(slots[0]);
    const viewId = group.latest.id;
    sentBytes = 0;
    await caller.ledger.append('x'.repeat(5_000_000));
    t.is(group.latest.id, viewId);
    t.true(sentBytes > 10_000_000 && sentBytes < 10_500_000);
  }));
