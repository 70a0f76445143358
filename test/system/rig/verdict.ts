import { check, checkForwarding } from '../../checkers/guarantees.js';
import type { History } from '../../checkers/history.js';
import { eventually } from '../engines/eventually.js';
import { historyOf, readJournal } from './journal.js';
import { LEDGER, type Rig } from './rig.js';

export interface Verdict {
  readonly problems: string[];
  /** Of the group named LEDGER. */
  readonly history: History;
}

/**
 * Stops the load, has every group come to rest, and gives all that happened to the checkers. The faults must be over.
 * A group that has no live member is judged without final states.
 */
export async function judge(rig: Rig): Promise<Verdict> {
  const callers = rig.actors.filter((actor) => actor.alive && actor.calls);
  const groups = [...new Set([LEDGER, ...rig.actors.flatMap(({ serves }) => serves ?? [])])];
  const problems = [];
  await Promise.all(callers.map((caller) => caller.ask('stopLoad')));
  for (const caller of callers.filter(({ calls }) => rig.membersOf(calls).length > 0)) {
    await rig.settle(rig.membersOf(caller.calls));
    // No earlier call of this caller can run after this one has.
    const { error } = await caller.ask('call', 'all');
    if (error) problems.push(`${caller.label} got no answer after the faults: ${error.message}`);
  }
  for (const caller of callers) problems.push(...(await caller.ask('surprises')).slice(0, 3));

  const states = await Promise.all(groups.map((group) => finalStates(rig, group)));
  const journals = rig.actors.map(({ journal }) => readJournal(journal));
  const histories = groups.map((group, at) => historyOf(group, journals, states[at]));
  const [history, ...others] = histories;
  problems.push(...histories.flatMap(check), ...others.flatMap((other) => checkForwarding(history, other)));
  return { problems: [...problems, ...mishaps(rig, journals)], history };
}

/** Processes that ended by themselves, and errors that the runtime owns up to. */
export function mishaps({ actors }: Rig, journals = actors.map(({ journal }) => readJournal(journal))): string[] {
  return actors.flatMap(({ label, crash }, at) => [
    ...(crash ? [crash] : []),
    ...journals[at].filter(({ level }) => level === 'error').map(({ text }) => `${label} logged an error: ${text}`),
  ]);
}

async function finalStates(rig: Rig, group: string) {
  const members = rig.membersOf(group);
  if (members.length === 0) return [];
  return eventually(`the members of ${group} have run equally many calls`, async () => {
    const before = await rig.settle(members);
    const states = await Promise.all(members.map((member) => member.ask('entries')));
    const after = await rig.settle(members);
    return before.id === after.id && states.every(({ length }) => length === states[0].length) && states;
  });
}
