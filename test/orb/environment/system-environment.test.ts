import { mock } from 'node:test';
import test from 'ava';
import { systemClock } from '../../../orb/environment/system-environment.js';

const LONGEST_TIMER_MS = 2 ** 31 - 1;

test('a timer beyond 32 bits of milliseconds fires on time, and can be cancelled until then', (t) => {
  const fired = [];
  mock.timers.enable({ apis: ['setTimeout'] });
  try {
    systemClock.after(2 * LONGEST_TIMER_MS + 5, () => fired.push('kept'));
    const cancelled = systemClock.after(2 * LONGEST_TIMER_MS + 5, () => fired.push('cancelled'));
    for (const stepMs of [LONGEST_TIMER_MS, LONGEST_TIMER_MS, 4]) mock.timers.tick(stepMs);
    t.deepEqual(fired, []);
    cancelled.cancel();
    mock.timers.tick(1);
    t.deepEqual(fired, ['kept']);
  } finally {
    mock.timers.reset();
  }
});
