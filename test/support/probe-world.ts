import { World } from '../../testing/world.js';
import { Probe } from '../fixtures/gen/probe.js';
import { ScriptedProbe } from '../fixtures/probe-servant.js';

const NAMING = 'host:2809';

/** Probes in processes that each have interceptors of their own, with the warnings that they log. */
export function inWorld(test, failureTimeoutMs?) {
  const world = new World(1);
  const warnings = [];
  world.onLog = ({ level, event, fields }) => level === 'warn' && warnings.push({ event, ...fields });
  let port = 5000;
  const spawn = (interceptors?) => world.spawn(`host:${++port}`, { naming: [NAMING], interceptors, failureTimeoutMs });
  /** `interceptorsOf` takes a rank. */
  const group = async (name, size, script = {}, interceptorsOf?) => {
    const members = [];
    while (members.length < size) {
      const process = spawn(interceptorsOf?.(members.length));
      const servant = new ScriptedProbe(script);
      members.push({ process, servant, membership: await process.parts.naming.serve(name, servant) });
    }
    return members;
  };
  const resolve = (name, interceptors?) => spawn(interceptors).parts.naming.resolve(name, Probe);
  const { scheduler } = world;
  const play = async () => {
    await world.spawn(NAMING).parts.hostNaming([]);
    const sleep = (milliseconds) => scheduler.sleep(milliseconds);
    return test({ world, group, resolve, warnings, sleep, until: (holds) => scheduler.until(holds) });
  };
  return scheduler.drive(play(), 600_000);
}
