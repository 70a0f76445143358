// What subscribers and a target group must have seen, given what the source's servants saw.

interface MemberRef {
  id: string;
  address: string;
}

/** A view or an outcome, as one servant had it. */
export interface Step {
  at: number;
  /** The id is the same on every member, and increases. */
  id: number;
  kind: string;
  subjects: MemberRef[];
  members: MemberRef[];
  /** Each state value that the source is given is a higher number. */
  state: number | null;
  sourceState: number | null;
}

export interface Watch {
  changes: Pick<Step, 'members' | 'state'>[];
  error?: Error;
}

export interface MemberLifetime {
  startedAt: number;
  crashedAt: number;
  /** The member was in the latest view when its process died. */
  diedInView: boolean;
}

const text = ({ members, state }: Pick<Step, 'members' | 'state'>) => `${members.map(({ id }) => id)} ${state}`;
const siteOf = ({ address }: { address: string }) => address.split(':')[0];

/** Each step in order, as the first servant to reach it recorded it. */
export function sequenceOf(steps: Step[]): Step[] {
  const first = new Map(steps.toReversed().map((step) => [step.id, step]));
  return [...first.values()].sort((a, b) => a.id - b.id);
}

export function changesOf(steps: Step[]): Step[] {
  return sequenceOf(steps).filter(
    (step, index, all) => step.kind === 'view' || index === 0 || text(step) !== text(all[index - 1]),
  );
}

/** Each watch saw a contiguous part of the group's changes, and ended only for a reason that `watchFailure` allows. */
export function checkWatches(source: Step[], watches: Watch[], restarted: boolean): string[] {
  const changes = changesOf(source).map(text);
  return watches.flatMap((watch) => {
    const seen = watch.changes;
    const fits = changes.some((_, start) => seen.every((change, index) => text(change) === changes[start + index]));
    return fits
      ? watchFailure(watch, restarted)
      : `a subscriber saw [${seen.map(text).join(' | ')}] of [${changes.join(' | ')}]`;
  });
}

/** A watch may end because it can reach no member, or because the group has really begun a new epoch. */
export function watchFailure({ error }: Watch, newEpoch: boolean): string[] {
  if (!error || /could be watched|is not running/.test(error.message)) return [];
  return newEpoch && error.message.includes('was restarted, or continued')
    ? []
    : [`a watch broke off: ${error.message}`];
}

export function checkSourceUpdates(target: Step[]): string[] {
  const sequence = sequenceOf(target);
  const whole = (step: Step) => `${step.kind} ${step.subjects.map(({ id }) => id)} ${text(step)} ${step.sourceState}`;
  const problems = target.flatMap((step) => {
    const first = sequence.find(({ id }) => id === step.id);
    return whole(step) === whole(first) ? [] : `protocol ${step.id} was "${whole(step)}" and "${whole(first)}"`;
  });
  let [known, reflected] = [0, 0];
  for (const { id, kind, subjects, members, sourceState } of sequence) {
    // The member that bootstraps a target knows no state value of the source yet.
    if (kind === 'join' && members.length === 1) known = reflected = 0;
    if ((sourceState ?? 0) < known) problems.push(`protocol ${id} went back to the source's value ${sourceState}`);
    known = sourceState ?? 0;
    if (kind !== 'source') continue;
    if (subjects.length === 0 && known === reflected) problems.push(`protocol ${id} reflected ${known} again`);
    reflected = known;
  }
  return problems;
}

/** A source member that died no later than a target member is dealt with first. */
export function checkSourceFirst(
  source: Step[],
  target: Step[],
  lifetimes: Map<string, MemberLifetime>,
  deadAt: number,
): string[] {
  const crashedAt = ({ id }: MemberRef) => lifetimes.get(id)?.crashedAt ?? Infinity;
  return sequenceOf(target).flatMap(({ id, kind, at, subjects }) => {
    if (kind !== 'failure' || at >= deadAt) return [];
    const failedAt = Math.max(
      ...subjects.flatMap(({ id }) => (lifetimes.get(id)?.diedInView ? lifetimes.get(id).crashedAt : [])),
    );
    const watchedState = sequenceOf(source).findLast((step) => step.at <= at);
    const dead = watchedState?.members.find((member) => crashedAt(member) <= failedAt);
    return dead ? `the target ran protocol ${id} while the source still had ${dead.address}` : [];
  });
}

/** A member is cast out only if, while its process ran, the source reported that its site had lost all its members. */
export function checkCastOuts(
  source: Step[],
  target: Step[],
  lifetimes: Map<string, MemberLifetime>,
  deadAt: number,
): string[] {
  const changes = changesOf(source);
  const brokeBetween = (site: string, from: number, to: number) =>
    changes.some(({ at, members }, index) => {
      const before = changes[index - 1]?.members.filter((member) => siteOf(member) === site) ?? [];
      const broke = before.length > 0 && !before.some(({ id }) => members.some((member) => member.id === id));
      return broke && at >= from && at <= to;
    });
  return sequenceOf(target).flatMap(({ kind, at, subjects }) =>
    (kind === 'source' && at < deadAt ? subjects : [])
      .filter((subject) => !brokeBetween(siteOf(subject), lifetimes.get(subject.id)?.startedAt ?? 0, at))
      .map(({ address }) => `${address} was cast out, though its site had kept a source member`),
  );
}
