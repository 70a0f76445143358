import { MiB } from '../../../orb/limits.js';
import { rigTest } from '../rig/rig-test.js';

// Copying these keeps each process busy for a long time, and the test is not about who is suspected.
const patient = { init: { failureTimeoutMs: 60_000 } };
rigTest('an argument and a result of 64 MiB, larger than every window, get through', patient, async (t, rig) => {
  await rig.probes(3);
  const caller = rig.spawn('caller');
  t.is(await caller.ask('roll'), 3);
  t.deepEqual(await caller.ask('echo', 64 * MiB), [true, true, true]);
});

rigTest('a call from one group to another and back fails with the cycle, on every replica', {}, async (t, rig) => {
  await Promise.all([rig.probes(2, 'a'), rig.probes(2, 'b')]);
  const caller = rig.spawn('caller');
  const answers = await caller.ask('relay', ['a', 'b', 'a']);
  t.regex(answers[0], /^BAD_INV_ORDER: .* a -> b -> a/);
  t.deepEqual(answers, [answers[0], answers[0]]);
  t.deepEqual(await caller.ask('relay', ['b', 'a']), [new Uint8Array(), new Uint8Array()]);
});
