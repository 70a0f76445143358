import { simulate } from '../../testing/index.js';
import { Probe } from '../fixtures/gen/probe.js';
import { ScriptedProbe } from '../fixtures/probe-servant.js';

/** Runs `test` against a group of probes named `probe`, with a caller that has resolved it. */
export function withProbes(size, test, script = {}) {
  return simulate(async (cluster) => {
    const members = [];
    const add = async (own = script) => {
      const member = await cluster.serve('probe', new ScriptedProbe(own));
      members.push(member);
      return member;
    };
    while (members.length < size) await add();
    const caller = cluster.caller();
    return test({ cluster, members, add, caller, probe: await caller.naming.resolve('probe', Probe) });
  });
}

export const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);

/** Waits in virtual time, which `simulate` bounds. */
export async function until(cluster, holds) {
  while (!holds()) await cluster.sleep(1);
}

/** Keeps calls in flight. The function that it returns stops them, and gives every input that was acknowledged. */
export function load(probe, writers = 4) {
  const acknowledged = [];
  let next = 0;
  let running = true;
  const done = Promise.all(
    upTo(writers).map(async () => {
      while (running) {
        const input = ++next;
        await probe.run(input);
        acknowledged.push(input);
      }
    }),
  );
  return async () => {
    running = false;
    await done;
    return acknowledged.sort((a, b) => a - b);
  };
}
