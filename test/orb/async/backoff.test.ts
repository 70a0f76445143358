import test from 'ava';
import { Backoff } from '../../../orb/async/backoff.js';

const delays = (backoff, count) => Array.from({ length: count }, () => backoff.nextDelayMs());
const backoffAt = (fraction) => new Backoff({ fraction: () => fraction }, { firstMs: 100, maxMs: 500 });

test('a delay is between half and all of a limit that doubles up to its maximum', (t) => {
  t.deepEqual(delays(backoffAt(0), 5), [50, 100, 200, 250, 250]);
  t.deepEqual(delays(backoffAt(1), 5), [100, 200, 400, 500, 500]);
});

test('a reset starts again from the first delay', (t) => {
  const backoff = backoffAt(1);
  delays(backoff, 3);
  backoff.reset();
  t.deepEqual(delays(backoff, 2), [100, 200]);
});
