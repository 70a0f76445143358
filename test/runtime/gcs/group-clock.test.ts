import test from 'ava';
import { GroupClock } from '../../../runtime/gcs/group-clock.js';

const DAY = 86_400_000;

/** A group's time that has been a day behind this member's wall clock for two minutes. */
function behind(othersAt) {
  let now = 0;
  const clock = new GroupClock({ now: () => now, wallTime: () => DAY + now });
  clock.observe(0);
  for (; now <= 120_000; now += 250) clock.adjust(othersAt(DAY + now));
  return clock;
}

test('no step is wanted while a member does not report its wall clock, as in the first release', (t) => {
  t.is(behind((wallTime) => [wallTime, undefined]).wantedStepMs, undefined);
});

test('a step that was wanted in one view is not proposed in the next, which may hold such a member', (t) => {
  const clock = behind((wallTime) => [wallTime, wallTime]);
  t.true(clock.wantedStepMs > DAY - 60_000);
  clock.onView(undefined);
  t.is(clock.wantedStepMs, undefined);
});
