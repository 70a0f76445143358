import test from 'ava';
import { ALL, APPROVE, REJECT } from '../../../../index.js';
import { deferred } from '../../../../orb/async/waiting.js';
import { simulate } from '../../../../testing/index.js';
import { chamber, names, never, VotingLedger } from './voting-group.js';

const scenario = ({ outcomes }, from = 0) =>
  outcomes.slice(from).map(({ kind, subjects, approved }) => `${kind} ${names(subjects)} ${approved ? 'yes' : 'no'}`);

test('a joiner must match the attributes, which the first member sets and the members can change', async (t) => {
  const play = async ({ sim, join, a, b, until }) => {
    t.deepEqual(b.services.attributes, { version: 1, tier: 'gold' });
    const message = /do not match: "version" is 1 in the group, and 2 here/;
    await t.throwsAsync(join('d', { attributes: { version: 2 } }), { name: 'INITIALIZE', message });
    await b.services.setAttributes({ version: 2 });
    t.deepEqual((await join('d', { attributes: { version: 2 } })).services.attributes, { version: 2 });
    // It joined with version 1, but was there for the change.
    sim.separate(['a:1'], ['b:1', 'c:1', 'd:1']);
    await until(() => names(b.services.members) === 'bcd');
    sim.network.heal();
    await until(() => names(a.services.members) === 'bcda');
  };
  await chamber(t, true, play, (name) => (name === 'a' ? { attributes: { version: 1, tier: 'gold' } } : {}));
});

test('a rejected joiner is told why, gets no state, and is in no view', async (t) => {
  await chamber(t, { voteOn: ['join'] }, async ({ join, a, until }) => {
    a.servant.$vote = ({ subjects }) =>
      subjects[0].name === 'd' ? { vote: REJECT, message: 'not d' } : { vote: APPROVE, state: 'four' };
    const [servant, { id }] = [new VotingLedger(), a.membership.view];
    await t.throwsAsync(join('d', {}, servant), { name: 'INITIALIZE', message: /a voted to reject: "not d"/ });
    t.deepEqual([servant.entries, a.membership.view.id], [[], id]);
    const e = await join('e');
    await until(() => e.servant.outcomes.length > 0 && a.servant.outcomes.length === 5);
    t.deepEqual(scenario(a.servant, 3), ['join d no', 'join e yes']);
    t.deepEqual(e.servant.outcomes, a.servant.outcomes.slice(-1));
    t.is(e.services.state, 'four');
  });
});

test('a joiner waits out a long vote, and one that dies during it holds nothing up', async (t) => {
  await chamber(t, { voteOn: ['join'], phaseTimeoutMs: 100_000 }, async ({ sim, join, a, sleep, until }) => {
    a.servant.$vote = () => sleep(40_000).then(() => APPROVE);
    await join('d');
    let asked = false;
    a.servant.$vote = () => ((asked = true), never());
    void join('e').catch(() => undefined);
    await until(() => asked);
    sim.separate(['e:1'], ['a:1', 'b:1', 'c:1', 'd:1']);
    t.true((await a.services.setState(1, { timeoutMs: 5000 })).approved);
    t.deepEqual(scenario(a.servant, 3), ['join d yes', 'join e no', 'state  yes']);
  });
});

test('departures wait their turn in batches and take effect whatever the vote, while the view changes at once', async (t) => {
  await chamber(
    t,
    { voteOn: ['failure', 'leave'], phaseTimeoutMs: 60_000 },
    async ({ ledger, join, a, b, c, until }) => {
      const [d, e, slow] = [await join('d'), await join('e'), deferred()];
      a.servant.$vote = ({ kind }) =>
        kind === 'broadcast' ? slow.promise : { vote: kind === 'leave' ? APPROVE : REJECT, state: kind };
      const deciding = a.services.broadcast('long', { vote: true, timeoutMs: 60_000 });
      await c.membership.leave();
      for (const [index, { process }] of [d, e].entries()) {
        process.crash();
        await until(() => a.membership.view.members.length === 3 - index);
      }
      t.is((await ledger.$collect(ALL).append('served')).length, 2);
      slow.resolve(APPROVE);
      await deciding;
      await until(() => b.servant.outcomes.at(-1).kind === 'leave');
      t.deepEqual(scenario(b.servant).slice(-2), ['failure de no', 'leave c yes']);
      t.deepEqual([names(b.services.members), b.services.state], ['ab', 'leave']);
    },
  );
});

test('an expelled member is deactivated and stays out, unless the vote saves it', async (t) => {
  await chamber(t, { voteOn: ['expel'] }, async ({ join, a, b, c, sleep }) => {
    c.servant.$vote = () => REJECT;
    t.false((await a.services.expel('b')).approved);
    const outcome = await a.services.expel('c:1', { reason: 'it vetoes everything' });
    t.deepEqual([outcome.approved, names(outcome.members)], [true, 'ab']);
    await c.membership.ended;
    await sleep(3000);
    t.deepEqual([b.servant.deactivations, c.servant.deactivations], [[], ['it was expelled: "it vetoes everything"']]);
    t.is(names(a.membership.view.members), 'ab');
    t.deepEqual(scenario(a.servant, 3), ['expel b no', 'expel c yes']);
    c.process.crash();
    t.is(names((await join('c')).membership.view.members), 'abc');
  });
});

for (const when of ['as it is expelled', 'well before']) {
  test(`a member that is paused ${when} does not come back`, async (t) => {
    await chamber(t, true, async ({ a, c, sleep }) => {
      c.process.pause();
      if (when === 'well before') await sleep(2000);
      t.true((await a.services.expel('c')).approved);
      const { id } = (await sleep(100), a.membership.view);
      c.process.resume();
      await c.membership.ended;
      await sleep(3000);
      t.deepEqual([c.servant.deactivations, a.membership.view.id], [['it was expelled'], id]);
    });
  });
}

test('a member that is stuck in a call is announced, and can be expelled from there', async (t) => {
  await chamber(t, { responsivenessMs: 200, voteOn: ['expel'] }, async ({ ledger, a, b, c }) => {
    a.servant.append = never;
    b.servant.$announce = async ({ kind, members }) => kind === 'unresponsive' && (await b.services.expel(members));
    t.is(
      names(
        (await ledger.$with({ timeoutMs: 3000 }).$collect(ALL).append('x')).map(({ member }) =>
          c.membership.view.members.find(({ id }) => id === member.id),
        ),
      ),
      'bc',
    );
    await a.membership.ended;
    t.like(c.servant.announcements, [{ kind: 'unresponsive', reason: 'its servant has been busy for 200 ms' }]);
    t.is(a.servant.deactivations.length, 1);
  });
});

test('a member that fails its own check is announced once, and again when it recovers', async (t) => {
  await chamber(t, { responsivenessMs: 200 }, async ({ a, b, sleep }) => {
    const hung = deferred();
    for (const check of [() => 'the disk is full', () => true, () => hung.promise]) {
      b.servant.$responsive = check;
      await sleep(1000);
    }
    hung.resolve(true);
    await sleep(1000);
    t.deepEqual(
      a.servant.announcements.map(
        ({ kind, members, reason }) => `${names(members)} ${kind === 'responsive' ? kind : reason}`,
      ),
      ['b the disk is full', 'b responsive', 'b $responsive has not answered in 200 ms', 'b responsive'],
    );
  });
});

test('a member that is cut off saves up no reports of its checks', async (t) => {
  await chamber(t, { responsivenessMs: 200 }, async ({ sim, a, sleep, until }) => {
    let checks = 0;
    sim.separate(['a:1'], ['b:1', 'c:1']);
    await sleep(2000);
    a.servant.$responsive = () => ++checks % 2 === 0;
    await sleep(2000);
    t.is(checks, 0);
    sim.network.heal();
    await until(() => checks > 0);
  });
});

test('an operator expels through any member that responds, and is told why an expulsion fails', async (t) => {
  await chamber(t, { voteOn: ['expel'] }, async ({ parts, ledger, a, b }) => {
    const expel = (member) =>
      parts.operator.expel(ledger, { member, reason: 'tired', unvoted: false, timeoutMs: 5000 });
    await t.throwsAsync(expel('7'), { name: 'BAD_PARAM', message: 'no member has the rank 7' });
    b.servant.$vote = ({ subjects, message }) => (subjects[0].name === 'a' ? APPROVE : { vote: REJECT, message });
    t.like(await expel('2'), { member: 'c at c:1', rejection: 'b voted to reject: "tired"' });
    a.process.pause();
    t.like(await expel('0'), { member: 'a at a:1', rejection: '' });
    a.process.resume();
    await a.membership.ended;
  });
  await chamber(t, false, async ({ parts, ledger }) => {
    const refusal = { name: 'BAD_INV_ORDER', message: /does not have `services`/ };
    await t.throwsAsync(
      parts.operator.expel(ledger, { member: '0', reason: '', unvoted: false, timeoutMs: 5000 }),
      refusal,
    );
  });
});

test('a stuck coordinator is announced, and not the standbys that wait for it or take over', async (t) => {
  const scenario = async ({ ledger, a, b, c, sleep }) => {
    a.servant.append = never;
    // Its check has waited since long before it takes over.
    b.servant.append = () => sleep(190).then(() => 1);
    b.servant.$announce = ({ members }) => b.services.expel(members);
    t.truthy(await ledger.append('x'));
    t.deepEqual(
      c.servant.announcements.map(({ members }) => names(members)),
      ['a'],
    );
    await a.membership.ended;
  };
  await chamber(t, { responsivenessMs: 200 }, scenario, undefined, { replication: 'coordinator-cohort' });
});

test('a donor is not unresponsive for the time that its state takes', async (t) => {
  await chamber(t, { responsivenessMs: 200 }, async ({ join, a, c, sleep }) => {
    c.servant.get_state = () => sleep(2000).then(() => c.servant.entries);
    await join('d');
    await sleep(1000);
    t.deepEqual(a.servant.announcements, []);
  });
});

test('of two members that expel each other, one stays', async (t) => {
  await chamber(t, { voteOn: ['expel'] }, async ({ a, b, c, sleep }) => {
    c.servant.$vote = () => sleep(100).then(() => APPROVE);
    const results = await Promise.allSettled([a.services.expel('b'), b.services.expel('a')]);
    t.deepEqual(
      results.flatMap(({ reason }) => reason?.name ?? []),
      ['TRANSIENT'],
    );
    await sleep(1000);
    t.regex(names(c.membership.view.members), /^[ab]c$/);
  });
});

test('default votes do not expel the last member', async (t) => {
  await chamber(t, { voteOn: ['expel'], defaultVote: APPROVE }, async ({ a, b, c, until }) => {
    await c.membership.leave();
    b.servant.$vote = () => (b.process.crash(), never());
    t.like(await a.services.expel('a'), {
      approved: false,
      reason: 'the others have gone, and it would leave no member',
    });
    await until(() => a.services.members.length === 1);
    t.false(a.membership.expelled);
  });
});

test("an operator's number is refused if it is one member's rank and another's name", async (t) => {
  await chamber(t, true, async ({ parts, ledger, join, a, until }) => {
    const expel = (member) => parts.operator.expel(ledger, { member, reason: '', unvoted: false, timeoutMs: 5000 });
    const [one] = [await join('d', { memberName: '1' }), await join('e', { memberName: '9' })];
    await t.throwsAsync(expel('1'), { name: 'BAD_PARAM', message: /'1' fits 2 members: give an id or an address/ });
    t.like(await expel('9'), { member: '9 at e:1' });
    one.process.crash();
    await until(() => a.services.members.length === 3);
    await t.throwsAsync(expel('1'), { name: 'BAD_PARAM', message: /fits 2 members/ });
    t.is(names((await a.services.expel('1')).subjects), '1');
  });
});

test('an operator can do without the vote, which the standbys of a stuck coordinator cannot give', async (t) => {
  const scenario = async ({ parts, ledger, a, sleep }) => {
    const expel = (unvoted) => parts.operator.expel(ledger, { member: 'a', reason: '', unvoted, timeoutMs: 5000 });
    a.servant.append = never;
    const call = ledger.append('x');
    await sleep(50);
    t.regex((await expel(false)).rejection, /b did not vote in time/);
    t.is((await expel(true)).rejection, '');
    t.truthy(await call);
  };
  await chamber(t, { voteOn: ['expel'], phaseTimeoutMs: 200 }, scenario, undefined, {
    replication: 'coordinator-cohort',
  });
});

test('$admit can keep an expelled member out by its name', async (t) => {
  await chamber(t, true, async ({ join, a, b, c }) => {
    for (const { servant } of [a, b]) servant.$admit = ({ name }) => name !== 'c';
    await a.services.expel('c');
    await c.membership.ended;
    await t.throwsAsync(join('d', { memberName: 'c' }), { name: 'INITIALIZE', message: /denied/ });
  });
});

test('a target group that starts again keeps its state value and its attributes', (t) =>
  simulate(async (cluster) => {
    const target = { services: true, source: 'disks' };
    const disk = await cluster.serve('disks', new VotingLedger());
    const { membership } = await cluster.serve('base', new VotingLedger(), target);
    await membership.services.setState('kept');
    await membership.services.setAttributes({ version: 2 });
    await disk.leave();
    await cluster.sleep(3000);
    t.truthy(membership.castOut);
    await cluster.serve('disks', new VotingLedger());
    await cluster.sleep(3000);
    const joiner = await cluster.serve('base', new VotingLedger(), { ...target, attributes: { version: 2 } });
    t.deepEqual([joiner.membership.services.state, joiner.membership.services.members.length], ['kept', 2]);
  }));

test('a serve whose options do not fit its policy leaves the name free', async (t) => {
  await simulate(async (cluster) => {
    const attributes = { version: 1 };
    await t.throwsAsync(cluster.serve('x', new VotingLedger(), { attributes }), {
      message: /attributes needs services/,
    });
    const { membership } = await cluster.serve('x', new VotingLedger(), { attributes, services: true });
    t.deepEqual({ ...membership.services.attributes }, attributes);
  });
});
