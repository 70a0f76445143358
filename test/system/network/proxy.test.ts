import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { Project, vacantAddress } from '../../cli/project.js';
import { eventually } from '../engines/eventually.js';
import { rigTest } from '../rig/rig-test.js';

/** The configuration that the docs give. One thread puts every link to a member on one connection. */
function configurationFor(seats, socket) {
  const [, text] = /^```haproxy\n(.*?)^```$/ms.exec(readFileSync('docs/guide/deployment.md', 'utf8'));
  const [defaults, section] = text.split('listen member');
  const sections = seats.map(
    ({ advertise, listen }, index) =>
      `listen member${index}${section.replace('10.0.0.5:7000', advertise).replace('127.0.0.1:7001', listen)}`,
  );
  return [`global\n  nbthread 1\n  maxconn 1000\n  stats socket ${socket}`, defaults, ...sections].join('\n');
}

/** Puts haproxy in front of three ports. `reuses` counts the links that it has put on a connection that was already open. */
async function startProxy(t, rig) {
  const addresses = new Set();
  while (addresses.size < 6) addresses.add(await vacantAddress());
  const ports = [...addresses];
  const seats = [0, 2, 4].map((at) => ({ advertise: ports[at], listen: ports[at + 1] }));
  const socket = rig.path('haproxy.sock');
  const project = new Project({ 'haproxy.cfg': configurationFor(seats, socket) });
  t.teardown(() => project.remove());
  const proxy = project.start('/usr/sbin/haproxy', '-db', '-f', 'haproxy.cfg');
  const reuses = async () => {
    const text = (await connect(socket).end('show stat\n').toArray()).join('');
    const [names, ...rows] = text.split('\n').map((line) => line.split(','));
    return rows.filter((row) => row[1] === 'BACKEND').reduce((sum, row) => sum + +row[names.indexOf('reuse')], 0);
  };
  const failed = proxy.ended.then(({ stderr }) => Promise.reject(new Error(`haproxy ended: ${stderr}`)));
  await Promise.race([eventually('haproxy answers', async () => (await reuses()) === 0), failed]);
  return { seats, reuses };
}

rigTest('behind haproxy, members join, keep their view as callers come and go, and fail over', {}, async (t, rig) => {
  const { seats, reuses } = await startProxy(t, rig);
  const seat = (index) => rig.member({ init: seats[index] });
  const members = [await seat(0), await seat(1), await seat(2)];
  const caller = await rig.caller();
  await caller.ask('startLoad');
  const formed = await rig.settle();
  t.is(formed.id, 3);
  t.deepEqual(
    formed.members.map(({ address }) => address),
    seats.map(({ advertise }) => advertise),
  );

  for (let round = 0; round < 3; round++) {
    const visitor = await rig.caller();
    await visitor.ask('call', 'all');
    await visitor.kill();
    await rig.progress([caller]);
  }
  t.is((await rig.settle()).id, formed.id);
  t.true((await reuses()) > 0);

  await members[0].kill();
  await rig.settle();
  await rig.progress([caller]);
  await seat(0);
  t.is((await rig.settle()).members.length, 3);
  await members[1].leave();
  await rig.settle();
  await rig.progress([caller]);
  t.is((await caller.ask('tally')).failed, 0);
});
