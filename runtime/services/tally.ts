import { APPROVE, CONTINUE, REJECT, type Choice, type DefaultVote } from '../../orb/group-services.js';
import { has, type Answer, type Paper, type Running, type Seat } from './protocol.js';

export function bare(choice: Answer['choice']): Answer {
  return { choice, state: [], message: [], defaultVote: [] };
}

export function choiceOf({ choice }: Answer, defaultVote: DefaultVote): Choice {
  return choice === APPROVE || choice === CONTINUE || choice === REJECT ? choice : defaultVote;
}

/** Ends a phase, unless it is not yet `due` and a voter that is present has not voted. */
export function tally(
  running: Running,
  present: readonly Seat[],
  due: boolean,
): { readonly running: Running; readonly result: Choice } | undefined {
  const counted = running.voters.map(
    (voter): Paper =>
      running.papers.find((paper) => paper.voter.id === voter.id) ?? {
        voter,
        answer: bare(has(present, voter.id) ? 'late' : 'gone'),
      },
  );
  const answers = counted.map(({ answer }) => answer);
  if (!due && answers.some(({ choice }) => choice === 'late')) return undefined;
  const [defaultVote = running.defaultVote] = answers.flatMap((answer) => answer.defaultVote);
  const state = answers.find((answer) => answer.state.length > 0)?.state ?? running.state;
  const choices = answers.map((answer) => choiceOf(answer, defaultVote));
  const result = [REJECT, CONTINUE].find((choice) => choices.includes(choice)) ?? APPROVE;
  return { running: { ...running, papers: [], counted, state, defaultVote }, result };
}
