import { eventually } from '../engines/eventually.js';
import { rigTest } from '../rig/rig-test.js';
import { FAILURE_TIMEOUT_MS, type Footing } from '../rig/rig.js';

/** The failure of the first call that is turned away, rather than left to time out on a member that still hopes. */
export function refusalOf(caller, kind) {
  return eventually(`${caller.label} is refused`, async () => {
    const call = await caller.ask('call', kind, FAILURE_TIMEOUT_MS / 2);
    return call.acknowledged || call.error.name !== 'TIMEOUT' ? call : undefined;
  });
}

export function partitionTests(footing: Footing) {
  const threeHosts = { ...footing, hosts: 3 };

  for (const kind of ['drop', 'reject'] as const) {
    const title = `an orderer behind a firewall that ${kind}s refuses calls, loses none, and rejoins by itself`;
    rigTest(title, threeHosts, async (t, rig) => {
      const [orderer, ...majority] = await rig.members(3);
      const [inside, outside] = await Promise.all([rig.caller({ host: 0 }), rig.caller({ host: 1 })]);
      await inside.ask('startLoad', { timeoutMs: FAILURE_TIMEOUT_MS });
      await outside.ask('startLoad');
      await rig.progress([inside, outside]);
      const before = await rig.settle();

      rig.network.isolate([orderer.place], kind);
      await rig.settle(majority);
      await rig.progress([outside]);
      await inside.ask('stopLoad');
      t.is((await refusalOf(inside, 'append')).error?.name, 'TRANSIENT');
      t.is((await refusalOf(inside, 'read')).error?.name, 'TRANSIENT');
      t.is(orderer.events('view').at(-1).viewId, before.id, 'it did not count out the members that it cannot reach');

      rig.network.heal();
      const after = await rig.settle();
      t.is(after.members[2].address, before.members[0].address);
      t.not(orderer.events('restored').length, 0);
      t.is((await outside.ask('tally')).failed, 0);
    });
  }
}
