import test from 'ava';
import { check, checkers, checkForwarding } from './guarantees.js';

const ran = (item, place, more = {}) => ({ kind: 'ran', item, place, viewId: 1, note: '', context: '', ...more });
const view = (viewId, members, self, size = 0) => ({ kind: 'view', viewId, members, self, size });

/** Two members, two appends one after the other, and a read. */
function sound() {
  const replies = ['A', 'B'].map((member) => ({ member, value: 2 }));
  return {
    calls: [
      { caller: 'c', item: 'x', start: 0, end: 1, acknowledged: true, value: 1 },
      { caller: 'c', item: 'y', start: 2, end: 3, acknowledged: true, value: 2, replies },
      { caller: 'd', start: 4, end: 5, acknowledged: true, value: 2 },
    ],
    replicas: ['A', 'B'].map((self) => [view(1, ['A', 'B'], self), ran('x', 1), ran('y', 2)]),
    finalStates: [0, 1].map(() => ['x', 'y']),
  };
}

const harms = {
  'same order': ({ replicas }) => (replicas[1][1].context = 'another time'),
  'same views': ({ replicas }) => (replicas[1][2].viewId = 2),
  'no two primaries': ({ replicas }) => ['A', 'B'].forEach((self, at) => replicas[at].push(view(2, [self], self, 2))),
  'nothing acknowledged lost': ({ finalStates }) => finalStates[0].pop(),
  'nothing run twice': ({ replicas }) => replicas[0].push(ran('x', 3)),
  'caller order': ({ calls }) => calls.unshift(...calls.splice(1, 1)),
  'ALL waits for the survivors': ({ calls }) => calls[1].replies.pop(),
  'equal state': ({ finalStates }) => finalStates[1].push('z'),
  'survivors hold a prefix': (history) => (history.survivorStates = [['y']]),
  'time never goes back': ({ replicas }) => replicas.forEach(([, x, y]) => ([x.context, y.context] = ['9 0', '8 0'])),
  'time follows most clocks': (history) => {
    history.clocks = { epochMs: 0, suspendedMs: 0 };
    for (const [, , y] of history.replicas) Object.assign(y, { at: 2, context: '60000 0' });
  },
  'sessions last': ({ calls }) => calls.push({ caller: 'c', item: 'w', start: 10, end: 11, expired: true }),
  linearizable: ({ calls }) => (calls[2].value = 1),
};

test('a sound history passes', (t) => t.deepEqual(check(sound()), []));

for (const name of Object.keys(checkers)) {
  test(`the checker "${name}" finds its own kind of harm`, (t) => {
    const history = sound();
    harms[name](history);
    t.true(check(history).some((problem) => problem.startsWith(`${name}: `)));
  });
}

test('a read may miss an append that overlaps it, but may not see one that began after it', (t) => {
  const history = sound();
  Object.assign(history.calls[2], { start: 2.5, value: 1 });
  t.deepEqual(check(history), []);
  Object.assign(history.calls[2], { start: 1.2, end: 1.5, value: 2 });
  t.regex(check(history)[0], /^linearizable: c's append of y/);
});

test('an append that failed may have run, unless its caller was told that it had not', (t) => {
  const history = sound();
  history.calls[1] = { caller: 'c', item: 'y', start: 2, end: 3, completed: 'maybe' };
  t.deepEqual(check(history), []);
  history.calls[1].completed = 'no';
  t.regex(check(history)[0], /^nothing run twice/);
});

test('what one group noted of a call must match what the other did', (t) => {
  const noting = (note) => ({ replicas: [[ran('y', 1, { note })]] });
  t.deepEqual(checkForwarding(noting('forwarded to 2'), sound()), []);
  t.is(checkForwarding(noting('forwarded to 1'), sound()).length, 1);
  t.is(checkForwarding(noting('failed, completed no'), sound()).length, 1);
});
