import test from 'ava';
import { sleep } from '../../../orb/async/waiting.js';
import { containedClock } from '../../../orb/environment/fault-boundary.js';
import { systemClock } from '../../../orb/environment/system-environment.js';
import { Link } from '../../../orb/transport/link.js';
import { discover } from '../../../runtime/member/discovery.js';
import { gatherViewReports } from '../../../runtime/member/view-report.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';
import { orbFor } from '../../gateway/plain-client.js';
import { carry } from '../../support/host.js';

const fail = () => {
  throw new Error('planted');
};

function errorLog() {
  const errors = [];
  return { errors, logger: { error: ({ event, err }) => errors.push([event, err.message]) } };
}

for (const [how, log] of Object.entries({ throws: fail, rejects: async () => fail() })) {
  test.serial(`a group forms, serves and loses a member with a logger that ${how}`, async (t) => {
    let lines = 0;
    const counted = () => (lines++, log());
    const logger = { debug: counted, info: counted, warn: counted, error: counted };
    const [first, second] = [await orbFor(t, { logger }), await orbFor(t, { logger })];
    const group = await first.boa.create_group(Probe);
    await first.boa.join(group, new ScriptedProbe());
    const carried = carry(group, first, second, Probe);
    await second.boa.join(carried, new ScriptedProbe());
    await first.orb.shutdown();
    t.is(await carried.run('x'), 1);
    t.true(lines > 0);
  });
}

test('what a timer throws is logged', async (t) => {
  const { errors, logger } = errorLog();
  const clock = containedClock(systemClock, logger);
  await new Promise((resolve) => clock.defer(() => (resolve(), fail())));
  clock.after(0, fail);
  await sleep(clock, 0);
  t.deepEqual(errors, Array(2).fill(['callback.failed', 'planted']));
});

test('what the handler of a closed link throws is logged', (t) => {
  const { errors, logger } = errorLog();
  new Link({ logger }, () => ({}), { closed: fail }).closed({ reason: 'the connection broke' });
  t.deepEqual(errors, [['link.internal-error', 'planted']]);
});

test('a search takes an answer that cannot be read for silence', async (t) => {
  const answers = {
    attach: { kind: 'unavailable', why: 'inactive', reason: 'the group is not active', addresses: [] },
    getViewReports: { kind: 'viewReports', viewReports: [Uint8Array.of(0xff)] },
  };
  const orbCore = { ask: async (_address, request) => answers[request.kind] };
  t.deepEqual(await gatherViewReports(orbCore, 'group', ['host:1']), []);
  t.like(await discover(orbCore, 'group', ['host:1'], []), { kind: 'inconclusive' });
});
