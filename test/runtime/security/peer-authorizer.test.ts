import test from 'ava';
import { ALL } from '../../../index.js';
import { GroupTarget } from '../../../orb/client/group-target.js';
import { sealOf } from '../../../orb/environment/principal.js';
import { schemaOf } from '../../../orb/marshal/schema.js';
import { accept, dial } from '../../../orb/transport/handshake.js';
import { toWire } from '../../../runtime/gcs/decision.js';
import { membershipFrames } from '../../../runtime/gcs/membership/protocol.js';
import { peerFrames, processOf } from '../../../runtime/gcs/peers/protocol.js';
import { PortId } from '../../../runtime/gcs/port.js';
import { markOf, processMark } from '../../../runtime/security/peer-authorizer.js';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { RawLink } from '../../orb/transport/raw-link.js';
import { allowing, certificate, guarded, ledger } from './tls-world.js';

/** Two members of `vault`, of which the first is in `books` too. `app` may join only `books`. */
function withVault(t, scenario) {
  return guarded(allowing('app join books', 'alice call vault'), async (tools) => {
    const { world, server, member, resolve, scheduler } = tools;
    const [first, second] = [await member('root', 'vault'), await member('root', 'vault')];
    const books = await first.naming.serve('books', ledger());
    await member('app', 'books');
    await scheduler.until(() => first.membership.view.members.length === 2);
    const { view } = first.membership;
    const station = (self) => world.spawn('host:900', { tls: { self } });
    const dial = (self, hello) =>
      new RawLink(world.network.transportFor(station(self)), first.address).hello({ address: 'host:900', ...hello });
    await scenario({ ...tools, first, second, books, view, station, dial });
    await (await resolve(server('root'), 'vault')).$with({ style: ALL }).append('still serving');
    t.deepEqual([first.membership.view, second.servant.entries], [view, ['still serving']]);
  });
}

function envelope(sender, { id, members }, frame) {
  const header = { kind: 'envelope', sender, receiver: members[0].id, viewId: id, portId: PortId.membership };
  return [peerFrames.encode(header), membershipFrames.encode(frame)];
}

const envelopesIn = (link) => link.heard.slice(1).filter((frame) => peerFrames.decode(frame).kind === 'envelope');
const memberOf = (process, { group }) => `${process}.1${markOf(GroupTarget.of(group).groupId)}`;
const KNOCK = { kind: 'joinRequest', schema: '', stack: '' };

test('a caller that sends member frames gets nothing, under either hello', (t) =>
  withVault(t, async ({ dial, view, scheduler }) => {
    for (const self of [certificate('alice', false), undefined]) {
      const process = `p${sealOf(self)}`;
      const links = ['peer', 'caller'].map((role) =>
        dial(self, { role, process }).frame(...envelope(`${process}.1`, view, KNOCK)),
      );
      await scheduler.until(() => links.every(({ closed }) => closed));
      t.regex(links[0].answer.reason, /may not link as a member/);
      for (const link of links) t.true(link.heard.length <= 1);
    }
  }));

test('a member of one group is not heard in another group of the same process', (t) =>
  withVault(t, async ({ dial, view, first, books, scheduler, warnings }) => {
    const app = certificate('app');
    const process = `p${processMark('host:900', app)}`;
    const link = dial(app, { role: 'peer', process });
    for (const frame of [{ kind: 'probe' }, KNOCK])
      link.frame(...envelope(memberOf(process, first.membership), view, frame));
    link.frame(...envelope(memberOf(process, books), books.view, { kind: 'probe' }));
    await scheduler.until(() => envelopesIn(link).length > 0);
    t.is(peerFrames.decode(envelopesIn(link)[0]).receiver, memberOf(process, books));
    t.deepEqual(warnings, ['authorize.refused: "app" may not join "vault"']);
  }));

test('a process that may be in both groups is not heard in one when it writes as a member of the other', (t) =>
  withVault(t, async ({ dial, view, first, books, scheduler }) => {
    const root = certificate('root');
    const process = `p${processMark('host:900', root)}`;
    const link = dial(root, { role: 'peer', process });
    const [stray, proper] = [memberOf(process, books), memberOf(process, first.membership)];
    for (const sender of [stray, proper]) link.frame(...envelope(sender, view, { kind: 'probe' }));
    await scheduler.until(() => envelopesIn(link).length > 0);
    t.is(peerFrames.decode(envelopesIn(link)[0]).receiver, proper);
  }));

test("a false address in one group's view does not get a process taken for dead in another", (t) =>
  guarded(allowing('app join books'), async ({ world, member, scheduler }) => {
    const [vault, victim] = [await member('root', 'vault'), await member('root', 'books')];
    const { view } = victim.membership;
    const app = certificate('app');
    const process = `p${processMark('host:900', app)}`;
    const decoy = { id: vault.membership.view.members[0].id, address: 'host:901' };
    const members = [...view.members, decoy].map((each) => ({
      ...each,
      since: 1,
      schema: schemaOf(Ledger),
      labels: {},
    }));
    const decision = toWire({ view: { id: view.id + 1, epoch: view.members[0].id, members }, cut: 0, reason: '' });
    new RawLink(world.network.transportFor(world.spawn('host:900', { tls: { self: app } })), victim.address)
      .hello({ role: 'peer', process, address: 'host:900' })
      .frame(...envelope(memberOf(process, victim.membership), view, { kind: 'install', decision }));
    await scheduler.until(() => victim.membership.view.id > view.id + 1);
    t.is((await victim.naming.serve('vault', ledger())).view.members.length, 2);
  }));

test("a process cannot take another's id, to say that its member has gone", (t) =>
  withVault(t, async ({ dial, view, scheduler }) => {
    const [{ id: receiver }, { id: member, address }] = view.members;
    const link = dial(certificate('app'), { role: 'peer', process: processOf(member), address });
    link.frame(peerFrames.encode({ kind: 'gone', member, receiver }));
    await scheduler.until(() => link.closed);
    t.regex(link.answer.reason, /may not use the id of another process/);
  }));

test("a process that is dialled cannot answer under another's id", (t) =>
  withVault(t, async ({ world, station, view }) => {
    const environmentOf = (process) => ({
      clock: process.clock,
      transport: world.network.transportFor(process),
      logger: { warn() {} },
    });
    const [listener, dialler] = [station(certificate('app')), station(certificate('root'))].map(environmentOf);
    await listener.transport.listen('host:900', (connection) =>
      accept(
        listener,
        connection,
        processOf(view.members[1].id),
        () => 'here',
        () => {},
      ),
    );
    const self = { role: 'probe', process: '', address: '' };
    const { reason } = await new Promise((closed) =>
      dial(dialler, 'host:900', self, { answered: () => t.fail(), frame: () => t.fail(), closed }),
    );
    t.regex(reason, /gave the id of another process/);
  }));
