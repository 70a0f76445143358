import { once } from 'node:events';
import { connect } from 'node:http2';
import test from 'ava';
import { Project } from '../../cli/project.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { clientOf } from '../../gateway/plain-client.js';

/** Its calls end only after SIGUSR2. */
const SERVANT = `
  import { once } from 'node:events';
  import { ScriptedProbe } from './node_modules/objectgroup/dist/test/fixtures/probe-servant.js';
  const released = once(process, 'SIGUSR2');
  export default class extends ScriptedProbe {
    constructor() {
      super({ run: () => (console.log('running'), released.then(() => 'done')) });
    }
  }
`;

test('on SIGTERM, serve sends GOAWAY, answers the gRPC call in flight, and exits', async (t) => {
  const project = new Project({ 'servant.mjs': SERVANT }).link();
  t.teardown(() => project.remove());
  await project.startNaming();
  const member = await project.serving('serve', 'servant.mjs', '--name', 'probe');
  const idle = connect(`http://${member.address}`).on('error', () => {});
  t.teardown(() => idle.destroy());
  await once(idle, 'remoteSettings');
  const { call } = clientOf(t, { view: { members: [member], rank: 0 } });
  const answer = call(Probe, 'run', ['x']);
  await member.says(/running/);

  const ended = member.signal('SIGTERM');
  t.is(await Promise.race([once(idle, 'goaway').then(() => 'GOAWAY'), ended]), 'GOAWAY');
  process.kill(member.pid, 'SIGUSR2');
  t.is(await answer, 'done');
  t.is((await ended).code, 0);
});
