import { checkOrdering } from '../checkers/orderings.js';
import { LedgerGroup, Scene } from './scene.js';
import { SimulatedEngine } from './simulated-engine.js';

export interface ScriptOptions {
  /** The host of each slot. */
  hosts: string[];
  /** How many of them start at first, one after another. */
  members?: number;
  engine?: boolean;
  policy?: object;
  /** Gives each slot a data folder. */
  checkpointBytes?: number;
  limitMs?: number;
  detector?: Scene['detector'];
}

/** Plays a scripted story on a group of ledgers. Whatever the story asserts, the checkers must find nothing. */
export async function script(t, options: ScriptOptions, story) {
  const { hosts, members = hosts.length, engine, policy, checkpointBytes, limitMs } = options;
  const scene = new Scene(1, 800);
  scene.detector = options.detector;
  if (engine) scene.engine = new SimulatedEngine(scene);
  const group = new LedgerGroup(
    scene,
    hosts.map((host, index) => `${host}:${100 + index}`),
  );
  group.checkpointBytes = checkpointBytes;
  const { scheduler } = scene;
  const play = async () => {
    await scene.startNaming();
    await group.create(1, policy);
    for (const slot of group.slots.slice(1, members)) await group.start(slot);
    const caller = group.caller('caller:1');
    await caller.call('all');
    const afterSteps = (count) => {
      const target = scheduler.steps + count;
      return scheduler.until(() => scheduler.steps >= target);
    };
    const converge = async () => {
      await scheduler.until(() => group.converged);
      t.true((await caller.call('all')).acknowledged);
    };
    return story({
      scene,
      group,
      slots: group.slots,
      caller,
      afterSteps,
      converge,
      sleep: (ms) => scheduler.sleep(ms),
    });
  };
  try {
    const result = await scheduler.drive(play(), limitMs ?? 120_000);
    t.deepEqual([...checkOrdering(group.history), ...scene.problems], []);
    return result;
  } catch (error) {
    t.log(scene.timeline.join('\n'));
    throw error;
  }
}
