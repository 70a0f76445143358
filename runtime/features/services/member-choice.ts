import { inspect } from 'node:util';
import { BAD_PARAM } from '../../../orb/exceptions.js';
import type { MemberChoice } from '../../../orb/object/group-services.js';
import { labelOf, type ServicesParticipant, type ServicesState } from './protocol.js';

/** Finds the chosen member. A member that failed recently can be chosen too, since it may only be paused or cut off. */
export function chosenParticipant(servicesState: ServicesState, choice: MemberChoice): ServicesParticipant {
  const given: unknown = choice;
  const wanted: unknown = typeof given === 'object' && given !== null && 'id' in given ? given.id : given;
  const participant = only(
    wanted,
    typeof wanted === 'number' ? ranked(servicesState, wanted) : called(servicesState, wanted),
  );
  if (participant) return participant;
  throw new BAD_PARAM(
    `no member has the ${typeof wanted === 'number' ? 'rank' : 'id, name or address'} ${inspect(wanted)}`,
  );
}

/** On a command line, digits may be a rank or a name. */
export function typedChoice(servicesState: ServicesState, typed: string): MemberChoice {
  if (!/^\d+$/.test(typed)) return typed;
  const rank = Number(typed);
  return only(typed, [...ranked(servicesState, rank), ...called(servicesState, typed)])?.id ?? rank;
}

function ranked({ present }: ServicesState, rank: number): ServicesParticipant[] {
  return present.filter((_, index) => index === rank);
}

function called({ present, failed, members }: ServicesState, wanted: unknown): ServicesParticipant[] {
  const fits = (participant: ServicesParticipant): boolean =>
    typeof wanted === 'string' && [participant.id, participant.address, labelOf(participant, 'name')].includes(wanted);
  return present.some(fits) ? present.filter(fits) : [...failed, ...members].filter(fits).slice(-1);
}

function only(wanted: unknown, participants: readonly ServicesParticipant[]): ServicesParticipant | undefined {
  const { size } = new Set(participants.map(({ id }) => id));
  if (size > 1) throw new BAD_PARAM(`${inspect(wanted)} fits ${size} members: give an id or an address`);
  return participants[0];
}
