import { simulate } from '../../testing/index.js';
import { checkStream } from '../checkers/stacks.js';
import { Probe } from '../fixtures/gen/probe.js';
import { ScriptedProbe } from '../fixtures/probe-servant.js';
import { until, upTo } from './probe-group.js';

/** Counts what its member sends, apart from the frames that agree on views. */
class Meter {
  frames = 0;
  down = (frame) => (this.frames++, frame);
  up = ([frame]) => frame;
}

/** `size` processes join, and get one stream of events through the death of two of them, and a join. */
export function eventStream(t, size: number) {
  return simulate(
    async (cluster) => {
      const receivers = [];
      const add = async (fromStart = true) => {
        const events = [];
        const servant = new ScriptedProbe({ run: (event) => void events.push(event) });
        const member = await cluster.serve('events', servant, { stack: 'TOTAL:MBRSHIP:METER:COM' });
        receivers.push({ name: member.address, events, fromStart, toEnd: true, member });
      };
      while (receivers.length < size) await add();
      const events = await cluster.caller().naming.resolve('events', Probe);
      let acknowledged = 0;
      const fire = () => events.fire(++acknowledged);
      const caughtUp = () =>
        until(cluster, () => receivers.every(({ events, toEnd }) => !toEnd || events.at(-1) === acknowledged));
      const ranked = (rank) => receivers.find(({ member, toEnd }) => toEnd && member.view.rank === rank);

      // The events are far enough apart for a redundant reply to be sent, if there were one.
      const pause = () => cluster.sleep(25);
      const framesSent = () => upTo(size - 1).map((rank) => ranked(rank).member.membership.focus(Meter).frames);
      await fire().then(pause);
      const before = framesSent();
      for (let count = 0; count < 5; count++) await fire().then(pause);
      const sent = framesSent().map((frames, index) => frames - before[index]);
      t.deepEqual([...new Set(sent)], [5], 'each member sends one acknowledgement for each multicast, and no reply');

      const crash = (rank) => Object.assign(ranked(rank), { toEnd: false }).member.crash();
      for (const fault of [() => crash(0), () => crash(size >> 1), () => add(false)]) {
        const burst = upTo(50).map(fire);
        await cluster.sleep(1);
        await Promise.all([...burst, fault(), ...upTo(50).map(fire)]);
        await fire().then(caughtUp);
      }
      t.is(ranked(0).member.view.members.length, size - 1);
      t.deepEqual(checkStream({ acknowledged, receivers }), []);
    },
    { layers: { METER: Meter } },
  );
}
