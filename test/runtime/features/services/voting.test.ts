import test from 'ava';
import { ALL, APPROVE, CONTINUE, REJECT } from '../../../../index.js';
import { deferred } from '../../../../orb/async/waiting.js';
import { formatPolicy, policyDifferences } from '../../../../runtime/policy/policy.js';
import { chamber, names, never } from './voting-group.js';

const summary = ({ votes }) =>
  votes.map(({ member, vote, defaulted }) => [member.name, vote, defaulted ?? []].flat().join(' '));

test('a one-phase change reaches every member at one point among the calls, and a joiner with the state', async (t) => {
  await chamber(t, true, async ({ ledger, join, a, b, c }) => {
    t.is(a.services.state, null);
    const calls = Array.from({ length: 20 }, (_, index) => ledger.append(`call ${index}`));
    const [outcome] = await Promise.all([b.services.setState({ level: 3n }), c.services.broadcast('hello'), ...calls]);
    t.like(outcome, {
      kind: 'state',
      approved: true,
      phase: 0,
      votes: [],
      state: { level: 3n },
      proposer: { name: 'b' },
    });
    const d = await join('d');
    await ledger.$with({ style: ALL }).append('last');
    for (const member of [a, b, c, d]) {
      t.deepEqual(member.services.state, { level: 3n });
      t.is(names(member.services.members), 'abcd');
      t.deepEqual(member.servant.entries, a.servant.entries);
    }
    t.is(a.servant.outcomes.find(({ kind }) => kind === 'broadcast').message, 'hello');
  });
});

test('each phase is a barrier, and a vote may bring a message and a new state value', async (t) => {
  await chamber(t, { voteOn: ['state'] }, async ({ ledger, a, b, c, sleep }) => {
    const [slow, seen] = [deferred(), []];
    a.servant.$vote = ({ phase, state, votes }) => (seen.push([phase, state, votes[2]?.message]), APPROVE);
    b.servant.$vote = ({ phase }) => (phase === 1 ? { vote: CONTINUE, state: 'amended' } : APPROVE);
    c.servant.$vote = () => slow.promise;
    const deciding = a.services.setState('first');
    await sleep(2000);
    t.truthy(await ledger.$with({ style: ALL }).append('goes on meanwhile'));
    t.deepEqual(seen, [[1, 'first', undefined]]);
    t.is(a.services.state, null);
    slow.resolve({ vote: APPROVE, message: 'ready', state: undefined });
    t.like(await deciding, { approved: true, phase: 2, state: 'amended' });
    t.deepEqual(seen[1], [2, 'amended', 'ready']);
  });
});

test('one veto rejects, says why, and undoes what earlier phases had set', async (t) => {
  await chamber(t, true, async ({ a, b }) => {
    await a.services.setState('old');
    b.servant.$vote = ({ phase }) =>
      phase === 1 ? { vote: CONTINUE, state: 'other' } : { vote: REJECT, message: 'no\nway' };
    const outcome = await a.services.setState('new', { vote: true });
    t.like(outcome, { approved: false, state: 'old', reason: 'b voted to reject: "no\\nway"' });
    t.deepEqual(summary(outcome), ['a approve', 'b reject', 'c approve']);
  });
});

test('the default vote stands in for the late, the dead and the faulty, and the late are announced', async (t) => {
  await chamber(t, { voteOn: ['broadcast'], phaseTimeoutMs: 500 }, async ({ a, b, c, until }) => {
    let signal;
    b.servant.$vote = (ballot) => (({ signal } = ballot), never());
    t.like(await a.services.broadcast(1), { approved: false, reason: 'b did not vote in time' });
    await until(() => signal.aborted && c.servant.announcements.length > 0);
    t.like(c.servant.announcements, [{ kind: 'late', members: [{ name: 'b' }] }]);
    t.true((await a.services.broadcast(2, { defaultVote: APPROVE })).approved);
    a.servant.$vote = () => ({ vote: APPROVE, defaultVote: APPROVE });
    t.true((await a.services.broadcast(3)).approved);
    delete a.servant.$vote;

    for (const bad of [
      'yes',
      undefined,
      null,
      { vote: APPROVE, sate: 1 },
      { vote: APPROVE, state: 'x'.repeat(70_000) },
    ]) {
      b.servant.$vote = () => bad;
      t.is((await a.services.broadcast(4)).reason, 'b failed in its $vote');
    }
    c.servant.$vote = () => (c.process.crash(), never());
    t.deepEqual(summary(await a.services.broadcast(5, { phaseTimeoutMs: 5000 })), [
      'a approve',
      'b reject threw',
      'c reject gone',
    ]);
  });
});

test('a protocol that never stops asking for another phase is rejected', async (t) => {
  await chamber(t, true, async ({ a }) => {
    a.servant.$vote = () => CONTINUE;
    t.like(await a.services.broadcast(1, { vote: true }), { approved: false, phase: 100 });
  });
});

test('a proposal collides with a vote under way, which outlives both its deadline and its proposer', async (t) => {
  await chamber(t, true, async ({ a, b, c, until }) => {
    const slow = deferred();
    c.servant.$vote = () => slow.promise;
    const late = await t.throwsAsync(a.services.setState(1, { vote: true, timeoutMs: 100 }), { name: 'TIMEOUT' });
    t.is(late.completed, 'maybe');
    await t.throwsAsync(b.services.setState(2), { name: 'COLLISION', message: /state proposal of a:1/ });
    a.process.crash();
    await until(() => b.membership.view.members.length === 2);
    t.is(names(b.services.members), 'abc');
    slow.resolve(APPROVE);
    await until(() => b.services.members.length === 2);
    t.is(b.services.state, 1);
    t.true((await b.services.setState(2)).approved);
  });
});

test('a group resumes from its folders with its state value, and replays outcomes without a vote', async (t) => {
  for (const checkpointBytes of [200, 1e6]) {
    const scenario = async ({ ledger, join, a, b, c }) => {
      for (let value = 0; value < 8; value++) await b.services.setState(value);
      await b.services.setAttributes({ version: 2 });
      c.servant.$vote = () => REJECT;
      await b.services.setState('vetoed');
      await ledger.$with({ style: ALL }).append('last');
      for (const { process } of [a, b, c]) process.crash({ powerCut: true });
      const back = await Promise.all(['a', 'b', 'c'].map((name) => join(name)));
      await ledger.$with({ style: ALL }).append('again');
      for (const { services, servant } of back) {
        t.deepEqual([services.state, services.attributes], [7, { version: 2 }]);
        t.deepEqual(servant.entries.slice(0, a.servant.entries.length), a.servant.entries);
        t.deepEqual(servant.entries, back[0].servant.entries);
      }
      for (const { membership } of back) await membership.leave();
      for (const { process } of back) process.crash();
      const message = /"version" is 2 in the group, and 1 here/;
      await t.throwsAsync(join('c', { attributes: { version: 1 } }), { name: 'INITIALIZE', message });
      t.is((await join('c', { attributes: { version: 2 } })).services.state, 7);
    };
    await chamber(t, { voteOn: ['state'] }, scenario, (dataDir) => ({ dataDir, checkpointBytes }));
  }
});

test('bad proposals are refused with the cause', async (t) => {
  await chamber(t, true, async ({ ledger, a: { services, servant, membership }, b }) => {
    const refused = (proposal, message) => t.throwsAsync(proposal, { name: 'BAD_PARAM', message });
    await refused(services.setState('x'.repeat(70_000)), /state value takes 700\d\d bytes; the limit is 65536/);
    await refused(services.broadcast(undefined), /value/);
    await refused(services.broadcast(1, { votes: true }), /unknown proposal option "votes"/);
    await refused(services.broadcast(1, { defaultVote: CONTINUE }), /APPROVE or REJECT/);
    await refused(services.setAttributes({ version: '2' }), /whole number/);
    await refused(services.setAttributes({ deep: {} }), /"deep" must be a string/);
    await refused(services.setAttributes(Promise.resolve({})), /plain object/);
    await refused(services.expel('z'), /no member has the id, name or address 'z'/);
    await refused(services.expel([0, 1, 2]), /would leave no member/);
    const flood = await Promise.allSettled(Array.from({ length: 65 }, () => services.broadcast(1)));
    t.deepEqual(
      flood.flatMap(({ reason }) => reason?.name ?? []),
      ['NO_RESOURCES'],
    );
    servant.append = () => services.setState(1);
    b.servant.append = () => 1;
    const [{ reason }] = await ledger.$collect(ALL).append('x');
    t.regex(reason.message, /cannot propose to group "\w+" from inside an operation/);
    await membership.leave();
    await t.throwsAsync(services.setState(1), { name: 'TRANSIENT' });
  });
});

test('a group without services says so', async (t) => {
  await chamber(t, false, async ({ join, a }) => {
    const message = /does not have `services`/;
    t.throws(() => a.services.state, { name: 'BAD_INV_ORDER', message });
    await t.throwsAsync(a.services.expel(1), { name: 'BAD_INV_ORDER', message });
    await t.throwsAsync(join('d', { attributes: { version: 1 } }), {
      name: 'BAD_PARAM',
      message: /attributes needs services/,
    });
    t.deepEqual(a.servant.outcomes, []);
  });
});

test('the policy has one form, and refuses what services cannot work with', (t) => {
  t.is(formatPolicy({ services: false }), '');
  t.is(formatPolicy({ services: { voteOn: [], defaultVote: REJECT } }), formatPolicy({ services: true }));
  const stored = formatPolicy({ services: { voteOn: ['state', 'join'] } });
  const differences = (policy) => policyDifferences(policy, formatPolicy(policy), stored);
  t.deepEqual(differences({ services: { voteOn: ['join', 'state'] } }), []);
  t.deepEqual(differences({ services: true }), ['services is {"voteOn":["join","state"]}']);
  for (const [policy, message] of [
    [{ services: true, stack: 'causal' }, /FIFO order cannot be combined with services/],
    [{ services: { voteOn: ['joins'] } }, /voteOn must be/],
    [{ services: { phaseTimeoutMs: 0 } }, /phaseTimeoutMs/],
    [{ services: 'yes' }, /must be an object/],
  ])
    t.throws(() => formatPolicy(policy), { name: 'BAD_PARAM', message });
});

test('under coordinator-cohort an outcome has one place among the calls, and is in no update', async (t) => {
  const scenario = async ({ ledger, a, b, c, sleep }) => {
    const slow = deferred();
    a.servant.appendSlowly = () => slow.promise;
    const work = [ledger.appendSlowly('the next two wait for this')];
    await sleep(50);
    work.push(ledger.append('before'));
    await sleep(50);
    await b.services.setState(1);
    work.push(ledger.append('after'));
    await sleep(50);
    slow.resolve(0);
    await Promise.all(work);
    t.deepEqual(a.servant.entries.slice(-3), ['before', 'state approved', 'after']);
    for (let turn = 0; turn < 40; turn++) {
      work.push(ledger.append(`call ${turn}`), b.services.broadcast(turn));
      if (turn === 20) a.process.crash();
      await sleep(0.7);
    }
    await Promise.all(work);
    await ledger.$with({ style: ALL }).append('last');
    t.deepEqual(b.servant.entries, c.servant.entries);
    t.is(c.servant.entries.filter((entry) => entry === 'broadcast approved').length, 40);
  };
  await chamber(t, true, scenario, undefined, { replication: 'coordinator-cohort' });
});

test('a group that is not yet active votes on its joiners all the same', async (t) => {
  const scenario = async ({ ledger, join, a }) => {
    t.true((await a.services.setState('early', { vote: true })).approved);
    await t.throwsAsync(ledger.$with({ timeoutMs: 500 }).append('x'), { message: /not active/ });
    t.is((await join('d')).services.state, 'early');
    t.truthy(await ledger.append('x'));
  };
  await chamber(t, { voteOn: ['join'] }, scenario, undefined, { activity: { atLeast: 4 }, sticky: true });
});

test("a member's proposals cannot outrun its servant, so slow servants cost the group no member", async (t) => {
  await chamber(t, true, async ({ b, sleep }) => {
    let [heard, lead] = [0, 0];
    b.servant.$outcome = () => sleep(100).then(() => void heard++);
    for (let made = 1; made <= 12; made++) {
      await b.services.broadcast(new Uint8Array(65_000));
      lead = Math.max(lead, made - heard);
    }
    t.is(lead, 5);
  });
});

test('a member whose own proposals are held back can still expel', async (t) => {
  await chamber(t, true, async ({ a, b }) => {
    b.servant.$outcome = never;
    const flood = () => b.services.broadcast(new Uint8Array(65_000), { timeoutMs: 100 });
    for (let turn = 0; turn < 2; turn++) await Promise.allSettled(Array.from({ length: 64 }, flood));
    await t.throwsAsync(flood(), { name: 'NO_RESOURCES' });
    t.true((await b.services.expel('b')).approved);
    t.true((await a.services.setState(1)).approved);
  });
});

test('an expulsion finds room behind a full queue of other proposals', async (t) => {
  await chamber(t, true, async ({ join, a, b, c, sleep }) => {
    const slow = deferred();
    c.servant.get_state = () => slow.promise;
    const joining = join('d');
    await sleep(200);
    const waiting = Array.from({ length: 64 }, () => a.services.broadcast(1));
    await sleep(50);
    await t.throwsAsync(b.services.broadcast(1), { name: 'NO_RESOURCES' });
    const expelling = b.services.expel('c');
    await sleep(50);
    slow.resolve([]);
    t.true((await expelling).approved);
    await Promise.all([joining, ...waiting]);
  });
});
