import test, { type ExecutionContext } from 'ava';
import { Rig, type RigOptions } from './rig.js';
import { judge } from './verdict.js';

const TIMELINE_LINES = 120;

/**
 * A test with a rig of its own. Whatever else it asserts, the checkers must find nothing afterwards.
 * A failure prints the timeline, and so does a success with RIG_TIMELINE set.
 */
export function rigTest(title: string, options: RigOptions, body: (t: ExecutionContext, rig: Rig) => Promise<void>) {
  test.serial(title, async (t) => {
    const rig = new Rig(options);
    t.teardown(async () => {
      if (!t.passed || process.env.RIG_TIMELINE) t.log(rig.timeline().slice(-TIMELINE_LINES).join('\n'));
      await rig.close();
    });
    await rig.startServices();
    await body(t, rig);
    t.deepEqual((await judge(rig)).problems, []);
  });
}
