import test from 'ava';
import { CommandQueue } from '../../../../runtime/gcs/membership/command-queue.js';
import { GroupEndpoint } from '../../../../runtime/gcs/membership/group-endpoint.js';
import { Replica } from '../../../../runtime/replica/replica.js';
import { runSeed } from '../../../simulation/run-seed.js';

test('commands run in order after the code that issued them, and a throw does not stop the later ones', async (t) => {
  const ran = [];
  const queue = new CommandQueue((error) => ran.push(error.message));
  queue.add(() => {
    queue.add(() => ran.push('issued by the first'));
    ran.push('first');
  });
  queue.add(() => {
    throw new Error('second');
  });
  t.deepEqual(ran, []);
  await Promise.resolve();
  t.deepEqual(ran, ['first', 'second', 'issued by the first']);
});

test('a closed queue runs nothing more', async (t) => {
  const queue = new CommandQueue(t.fail);
  const ran = [];
  queue.add(() => queue.close());
  queue.add(() => ran.push('queued before the close'));
  await Promise.resolve();
  queue.add(() => ran.push('queued after the close'));
  await Promise.resolve();
  t.deepEqual(ran, []);
});

test.serial('under faults, no upcall comes during a command or during another upcall of that member', async (t) => {
  const active = new Map();
  const [nested, commandsFromUpcalls] = [new Set(), new Set()];
  const watch = (prototype, names, endpointOf, isUpcall) => {
    for (const name of names) {
      const method = prototype[name];
      prototype[name] = function (...values) {
        const endpoint = endpointOf(this);
        const outer = active.get(endpoint);
        if (outer) (isUpcall ? nested : commandsFromUpcalls).add(`${name} in ${outer}`);
        active.set(endpoint, name);
        try {
          return method.apply(this, values);
        } finally {
          active.set(endpoint, outer);
        }
      };
    }
  };
  const commands = ['bootstrap', 'join', 'cast', 'whenCurrent', 'enter', 'refuse', 'leave', 'splitOff', 'stop'];
  watch(GroupEndpoint.prototype, commands, (endpoint) => endpoint, false);
  watch(Replica.prototype, ['deliver', 'view', 'admit', 'joinStarted', 'departing'], ({ channel }) => channel, true);
  for (const seed of [1, 2, 3]) t.deepEqual((await runSeed(seed)).problems, []);
  t.deepEqual([...nested], []);
  t.true(commandsFromUpcalls.has('cast in joinStarted'));
});
