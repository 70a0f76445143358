import test from 'ava';
import { checkOrdering, orderings } from './orderings.js';

const ran = (item, place, at) => ({ kind: 'ran', item, place, at, viewId: 1, note: '', context: '' });
const view = (viewId, self, size) => ({ kind: 'view', viewId, members: ['A', 'B'], self, size });

/** x and y are made at once, and run in either order. Then x's caller makes z, and y's caller reads. */
function sound() {
  const replies = ['A', 'B'].map((member) => ({ member, value: 3 }));
  return {
    calls: [
      { caller: 'c', item: 'x', start: 0, end: 3, acknowledged: true, value: 1 },
      { caller: 'd', item: 'y', start: 0, end: 3, acknowledged: true, value: 1 },
      { caller: 'c', item: 'z', start: 4, end: 6, acknowledged: true, value: 3, replies },
      { caller: 'd', start: 7, end: 8, acknowledged: true, value: 3 },
    ],
    replicas: [
      [view(1, 'A', 0), ran('x', 1, 1), ran('y', 2, 2), ran('z', 3, 5), view(2, 'A', 3)],
      [view(1, 'B', 0), ran('y', 1, 1), ran('x', 2, 2), ran('z', 3, 5), view(2, 'B', 3)],
    ],
    finalStates: [
      ['x', 'y', 'z'],
      ['y', 'x', 'z'],
    ],
  };
}

const swap = (events, a, b) => ([events[a].item, events[b].item] = [events[b].item, events[a].item]);
const harms = {
  'same views': ({ replicas }) => (replicas[1][4].size = 2),
  'no two primaries': ({ replicas }) => (replicas[1][4].members = ['B']),
  'sessions last': ({ calls }) => calls.push({ caller: 'c', item: 'w', start: 10, end: 11, expired: true }),
  'same calls in each view': ({ replicas }) => (replicas[1][3].item = 'w'),
  'nothing lost': ({ finalStates }) => finalStates[1].pop(),
  'nothing run twice': ({ replicas }) => replicas[0].push(ran('x', 4, 9)),
  'caller order': ({ replicas }) => swap(replicas[1], 2, 3),
  'no stale read': ({ calls }) => (calls[3].value = 2),
  'ALL waits for the survivors': ({ calls }) => calls[2].replies.pop(),
  'causal order': ({ replicas }) => swap(replicas[0], 2, 3),
};

test('calls that were made at once may run in either order, unless the order is total', (t) => {
  t.deepEqual(checkOrdering(sound(), 'causal'), []);
  t.deepEqual(checkOrdering(sound(), 'fifo'), []);
  t.regex(checkOrdering(sound(), 'total')[0], /^same order/);
});

for (const name of Object.keys(orderings.causal)) {
  test(`the checker "${name}" of the weaker orderings finds its own kind of harm`, (t) => {
    const history = sound();
    harms[name](history);
    const finds = (ordering) => checkOrdering(history, ordering).some((problem) => problem.startsWith(`${name}: `));
    t.true(finds('causal'));
    t.is(finds('fifo'), name !== 'causal order');
  });
}
