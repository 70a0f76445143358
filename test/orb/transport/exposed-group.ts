import { ALL } from '../../../orb/object/call-options.js';
import { parseReference } from '../../../orb/object/reference-string.js';
import { ProcessClock } from '../../../testing/scheduler.js';
import { World } from '../../../testing/world.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { RawLink } from './raw-link.js';

export const STRANGER = 'host:6666';

/**
 * Runs `test` against three simulated members that it may send anything to. Afterwards they must be in the view that
 * they began in, with equal states and no error in their logs, and must all answer an honest caller.
 */
export function withExposedGroup(t, test) {
  const world = new World(1);
  const { scheduler, network } = world;
  const errors = [];
  world.onLog = ({ level, message, fields }) => level === 'error' && errors.push(`${message}: ${fields.err?.stack}`);
  const transport = network.transportFor({ address: STRANGER, clock: new ProcessClock(scheduler, 1, 0) });

  const run = async () => {
    const processes = [1, 2, 3].map((port) => world.spawn(`host:${port}`).parts);
    const group = await processes[0].boa.create_group(Probe);
    const servants = processes.map(() => new ScriptedProbe({ run: (input) => input }));
    const memberships = [];
    for (const [at, { boa }] of processes.entries()) memberships.push(await boa.join(group, servants[at]));
    const reference = processes[0].orb.object_to_string(group);
    const probe = Probe.narrow(world.spawn('host:4').parts.orb.string_to_object(reference));
    const { view } = memberships[2];

    await test({
      view,
      probe,
      servants,
      transport,
      spawn: (address) => world.spawn(address).parts,
      groupId: parseReference(reference).groupId,
      dial: (rank = 0) => new RawLink(transport, view.members[rank].address),
      sleep: (milliseconds = 50) => scheduler.sleep(milliseconds),
    });

    await scheduler.sleep(world.failureTimeoutMs * 2);
    t.deepEqual(errors, []);
    t.deepEqual(
      memberships.map((membership) => membership.view?.id),
      [view.id, view.id, view.id],
    );
    const replies = await probe.$collect(ALL).run('well');
    t.deepEqual(
      replies.map(({ value }) => value),
      ['well', 'well', 'well'],
    );
    for (const { log } of servants.slice(1)) t.deepEqual(log, servants[0].log);
  };
  return scheduler.drive(run(), 3_600_000);
}
