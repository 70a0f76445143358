/** An outcome as one servant had it. Members are given by id. */
export interface SeenOutcome {
  id: number;
  kind: string;
  subjects: string[];
  approved: boolean;
  phase: number;
  votes: { member: string; vote: string; defaulted?: string }[];
  members: string[];
  state: string | null;
  /** What was broadcast. */
  message?: string;
  /** How many calls the servant had run, and the view that it was in, if it knew. */
  place: number;
  view?: string[];
}

export interface ServicesHistory {
  defaultVote: string;
  /** By servant. `restored` is where it took a new state. */
  replicas: (SeenOutcome | 'restored')[][];
  votes: { member: string; protocol: number; phase: number; vote?: string; state?: string; before: string[] }[];
  /** Each value is proposed once. `outcome` is the id that its proposer was given. */
  proposals: { kind: string; value: string; outcome?: number; refused?: boolean }[];
}

const processOf = (member: string) => member.slice(0, member.lastIndexOf('.'));

export function checkServices(history: ServicesHistory): string[] {
  const problems: string[] = [];
  const agreed = new Map<number, SeenOutcome>();
  const essence = (outcome: SeenOutcome) => JSON.stringify({ ...outcome, view: undefined });
  for (const replica of history.replicas) {
    replica.forEach((outcome, index) => {
      if (outcome === 'restored') return;
      const [first = outcome, before] = [agreed.get(outcome.id), replica[index - 1]];
      agreed.set(outcome.id, first);
      if (essence(first) !== essence(outcome))
        problems.push(`same outcomes: ${essence(first)} and ${essence(outcome)}`);
      if (typeof before === 'object' && outcome.id !== before.id + 1)
        problems.push(`one at a time: a servant had outcome ${outcome.id} after ${before.id}`);
    });
  }
  const outcomes = [...agreed.values()].sort((a, b) => a.id - b.id);
  for (const outcome of outcomes) {
    const found = [...checkVerdict(history, outcome), ...checkChange(history, agreed.get(outcome.id - 1), outcome)];
    problems.push(...found.map((problem) => `${problem}: ${JSON.stringify(outcome)}`));
  }
  return [...problems, ...checkBallots(history), ...checkProposals(history, outcomes), ...checkExpulsions(outcomes)];
}

function* checkVerdict({ votes, defaultVote }: ServicesHistory, outcome: SeenOutcome) {
  for (const { member, vote, defaulted } of outcome.votes) {
    const cast = votes.find(
      (each) => each.member === member && each.protocol === outcome.id && each.phase === outcome.phase,
    );
    // A join that a view cuts short has the votes of the phase before.
    if (outcome.kind === 'join' && !outcome.approved) continue;
    if (vote !== (defaulted ? defaultVote : cast?.vote)) yield `true votes: ${member} did not vote so`;
  }
  const unanimous = outcome.votes.every(({ vote }) => vote === 'approve');
  // A joiner may fail to get in, and the last member is not expelled.
  const deserted = outcome.votes.every(({ member }) => !outcome.view?.includes(member));
  const excused = outcome.kind === 'join' || (outcome.kind === 'expel' && deserted);
  if (outcome.approved ? !unanimous : unanimous && !excused) yield 'the verdict follows from the votes';
}

function* checkChange({ votes, proposals }: ServicesHistory, before: SeenOutcome | undefined, outcome: SeenOutcome) {
  if (!before) return;
  const { id, kind, subjects, approved, members, state, phase, view = [] } = outcome;
  const concerned = (member: string) => subjects.some((subject) => processOf(subject) === processOf(member));
  let expected = before.members;
  if (kind === 'leave' || kind === 'failure' || (kind === 'expel' && approved))
    expected = expected.filter((each) => !concerned(each));
  if (kind === 'join' && approved) expected = [...expected, ...subjects];
  if (members.join() !== expected.join()) yield `the members follow from ${before.members}`;
  if ((kind === 'leave' || kind === 'failure') && subjects.some((member) => view.includes(member)))
    yield 'only those who are gone have departed';
  const offered =
    votes.some((each) => each.protocol === id && each.state === state) ||
    (kind === 'state' && proposals.some(({ value }) => value === state));
  if (state !== before.state && !(approved && offered)) yield `the state value follows from ${before.state}`;
  const silent = before.members.filter(
    (member) => view.includes(member) && !concerned(member) && outcome.votes.every((each) => each.member !== member),
  );
  if (phase > 0 && silent.length > 0 && (approved || kind !== 'join')) yield `every member has a vote, also ${silent}`;
}

function* checkBallots({ votes }: ServicesHistory) {
  const asked = new Set<string>();
  for (const { member, protocol, phase, before } of votes) {
    const key = `${member} in phase ${phase} of protocol ${protocol}`;
    if (asked.has(key)) yield `asked once: ${key}`;
    asked.add(key);
    if (phase > 1 && (before.includes('reject') || !before.includes('continue')))
      yield `a phase follows only CONTINUE: ${key}, after ${before}`;
  }
}

function* checkProposals({ proposals }: ServicesHistory, outcomes: SeenOutcome[]) {
  for (const { kind, value, outcome, refused } of proposals) {
    const ids = outcomes
      .filter((each, index) =>
        kind === 'state' ? each.state === value && outcomes[index - 1]?.state !== value : each.message === value,
      )
      .map(({ id }) => id);
    if (ids.length > (refused ? 0 : 1) || (outcome !== undefined && ids.some((id) => id !== outcome)))
      yield `decided once: ${value} had the outcomes ${ids}, and its proposer was told ${refused ? 'none' : outcome}`;
  }
}

function* checkExpulsions(outcomes: SeenOutcome[]) {
  const barred = new Set<string>();
  for (const { id, kind, approved, subjects, members } of outcomes) {
    if (kind === 'expel' && approved) for (const member of subjects) barred.add(processOf(member));
    for (const member of members) if (barred.has(processOf(member))) yield `the expelled stay out: ${member} in ${id}`;
  }
}
