import test from 'ava';
import { checkStack, checkStream } from './stacks.js';

const sound = () => ({
  sent: [0, 1].map(() => ({ sender: 'a', viewId: 2, receivers: ['b'], acknowledged: true })),
  received: [0, 1].map((message) => ({ message, sender: 'a', receiver: 'b', viewId: 2 })),
  views: [
    { viewId: 1, members: ['a'], self: 'a' },
    { viewId: 3, members: ['a', 'b'], self: 'b' },
  ],
  granted: ['b'],
  reports: [0, 2].map((start) => ({ start, end: start + 1, members: [{ held: 5, stable: 4, ran: 3 }] })),
});

test('the checkers of stacks find each kind of fault', (t) => {
  t.deepEqual(checkStack(sound()), []);
  for (const [spoil, problem] of [
    [({ received }) => (received[0].receiver = 'c'), /not for/],
    [({ received }) => (received[0].sender = 'c'), /came as one of c/],
    [({ received }) => (received[0].viewId = 3), /came in view 3/],
    [({ received }) => received.reverse(), /twice or late/],
    [({ received }) => received.push(received[1]), /twice or late/],
    [({ received }) => received.pop(), /went on without it/],
    [({ granted }) => granted.pop(), /never granted/],
    [({ reports }) => (reports[0].members[0].ran = 5), /ahead of itself/],
    [({ reports }) => (reports[1].members[0] = { held: 3, stable: 3, ran: 3 }), /called stable/],
  ]) {
    const history = sound();
    spoil(history);
    t.regex(checkStack(history).join(), problem);
  }
});

test('the checker of streams finds a gap, a repeat, and a missing start or end', (t) => {
  const problems = (events) =>
    checkStream({ acknowledged: 3, receivers: [{ name: 'a', events, fromStart: true, toEnd: true }] }).length;
  t.deepEqual([[1, 2, 3], [1, 3], [1, 2, 2, 3], [2, 3], [1, 2], []].map(problems), [0, 1, 1, 1, 1, 1]);
});
