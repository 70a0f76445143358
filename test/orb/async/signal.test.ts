import test from 'ava';
import { Signal } from '../../../orb/async/signal.js';

function manualClock() {
  const timers = new Set<() => void>();
  return { timers, after: (_, action) => (timers.add(action), { cancel: () => timers.delete(action) }) };
}

test('a notification wakes those that wait, and is not kept for a later waiter', async (t) => {
  const signal = new Signal();
  const waiting = [signal.next(), signal.next()];
  signal.notify();
  await Promise.all(waiting);
  t.false(signal.awaited);
  void signal.next();
  t.true(signal.awaited);
});

test('until waits through notifications for its condition, and leaves no timer', async (t) => {
  const [signal, clock] = [new Signal(), manualClock()];
  let count = 0;
  const met = signal.until(() => count === 2, clock, 1000);
  for (count = 1; count <= 2; count++) {
    t.true(signal.awaited);
    signal.notify();
  }
  t.true(await met);
  t.is(clock.timers.size, 0);
});

test('until gives false when its time is up, and leaves no waiter', async (t) => {
  const [signal, clock] = [new Signal(), manualClock()];
  const met = signal.until(() => false, clock, 1000);
  for (const expire of clock.timers) expire();
  t.false(await met);
  t.false(signal.awaited);
});
