import { APPROVE, CONTINUE, REJECT, type Choice, type DefaultVote } from '../../../orb/object/group-services.js';
import { has, type CastVote, type RecordedVote, type Running, type ServicesParticipant } from './protocol.js';

export function plainVote(choice: CastVote['choice']): CastVote {
  return { choice, state: [], message: [], defaultVote: [] };
}

export function choiceOf({ choice }: CastVote, defaultVote: DefaultVote): Choice {
  return choice === APPROVE || choice === CONTINUE || choice === REJECT ? choice : defaultVote;
}

/** Ends a phase, unless it is not yet `due` and a voter that is present has not voted. */
export function tally(
  running: Running,
  present: readonly ServicesParticipant[],
  due: boolean,
): { readonly running: Running; readonly result: Choice } | undefined {
  const counted = running.voters.map(
    (voter): RecordedVote =>
      running.votes.find((recordedVote) => recordedVote.voter.id === voter.id) ?? {
        voter,
        castVote: plainVote(has(present, voter.id) ? 'late' : 'gone'),
      },
  );
  const castVotes = counted.map(({ castVote }) => castVote);
  if (!due && castVotes.some(({ choice }) => choice === 'late')) return undefined;
  const [defaultVote = running.defaultVote] = castVotes.flatMap((castVote) => castVote.defaultVote);
  const state = castVotes.find((castVote) => castVote.state.length > 0)?.state ?? running.state;
  const choices = castVotes.map((castVote) => choiceOf(castVote, defaultVote));
  const result = [REJECT, CONTINUE].find((choice) => choices.includes(choice)) ?? APPROVE;
  return { running: { ...running, votes: [], counted, state, defaultVote }, result };
}
