import test from 'ava';
import { eventStream } from '../../support/event-stream.js';
import { until, upTo, withProbes } from '../../support/probe-group.js';

test('a stream reaches 16 members with no gap, repeat or reply', (t) => eventStream(t, 16));

test('one slow member slows the sender to its own pace, so its backlog does not grow', (t) =>
  withProbes(4, async ({ cluster, members, probe }) => {
    const [event, slow] = [new Uint8Array(1000), members[3].servant];
    let [sent, ran, worst] = [0, 0, 0];
    for (const { servant } of members) servant.fire = () => undefined;
    slow.fire = () => (++ran % 10 === 0 ? cluster.sleep(100) : undefined);
    // Unchecked, the sender would be done before the slow member had run a tenth.
    while (sent < 3000) {
      await Promise.all(upTo(10).map(() => probe.fire(event)));
      await cluster.sleep(5);
      sent += 10;
      worst = Math.max(worst, sent - ran);
    }
    t.true(worst < 1000, `the slow member was ${worst} events behind`);
    await until(cluster, () => ran === sent);
    t.is(members[0].view.id, 4);
  }));

for (const rank of [0, 2]) {
  test(`a member of rank ${rank} that is stuck in an event leaves, and the stream goes on`, (t) =>
    withProbes(3, async ({ cluster, members, probe }) => {
      members[rank].servant.run = () => new Promise(() => {});
      const longTimeout = probe.$with({ timeoutMs: 120_000 });
      for (const event of upTo(5)) await longTimeout.fire(event);
      await until(cluster, () => members[1].view.members.length === 2);
      t.deepEqual(members[1].servant.log, upTo(5));
      t.is(members[rank].view, undefined);
    }));
}
