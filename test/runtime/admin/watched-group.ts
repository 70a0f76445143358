import { World } from '../../../testing/world.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';

const NAMING = 'naming:2809';
export const PATIENCE = { timeoutMs: 300, windowMs: 100 };

/** Runs `test` against a group named `probe`, each member on a host of its own, with an operator's process beside it. */
export function watchedGroup(size, test, { servant = () => new ScriptedProbe(), seed = 1, options } = {}) {
  const world = new World(seed);
  const { scheduler, network } = world;
  const logs = [];
  world.onLog = (line) => logs.push(line);
  const naming = world.spawn(NAMING);
  const members = [];
  const start = (own = servant(members.length), index = members.length) => {
    const process = world.spawn(`host${index}:1`, { naming: [NAMING] });
    const member = Object.assign(process, {
      servant: own,
      joined: process.parts.naming.serve('probe', own, options?.(index)),
    });
    members[index] = member;
    return member;
  };
  const separate = (member, others) => {
    for (const { address } of others.filter((other) => other !== member)) {
      network.cut(member.address, address);
      network.cut(address, member.address);
    }
  };
  const play = async () => {
    await naming.parts.hostNaming([]);
    while (members.length < size) await start().joined;
    const operator = world.spawn('operator:1', { naming: [NAMING] }).parts;
    const group = await operator.naming.resolve('probe', members[0].servant.$interface);
    const status = () => operator.inspector.status(group, PATIENCE);
    const sleep = (ms) => scheduler.sleep(ms);
    return test({ world, naming, members, start, separate, operator, group, status, sleep, logs });
  };
  return scheduler.drive(play(), 600_000);
}
