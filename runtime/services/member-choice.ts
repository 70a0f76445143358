import { inspect } from 'node:util';
import { BAD_PARAM } from '../../orb/exceptions.js';
import type { MemberChoice } from '../../orb/group-services.js';
import { labelOf, type Seat, type Standing } from './protocol.js';

/** One that has lately failed counts too, since it may only be paused or cut off. */
export function chosenSeat(standing: Standing, choice: MemberChoice): Seat {
  const given: unknown = choice;
  const wanted: unknown = typeof given === 'object' && given !== null && 'id' in given ? given.id : given;
  const seat = only(wanted, typeof wanted === 'number' ? ranked(standing, wanted) : called(standing, wanted));
  if (seat) return seat;
  throw new BAD_PARAM(
    `no member has the ${typeof wanted === 'number' ? 'rank' : 'id, name or address'} ${inspect(wanted)}`,
  );
}

/** On a command line, digits may be a rank or a name. */
export function typedChoice(standing: Standing, typed: string): MemberChoice {
  if (!/^\d+$/.test(typed)) return typed;
  const rank = Number(typed);
  return only(typed, [...ranked(standing, rank), ...called(standing, typed)])?.id ?? rank;
}

function ranked({ present }: Standing, rank: number): Seat[] {
  return present.filter((_, index) => index === rank);
}

function called({ present, failed, members }: Standing, wanted: unknown): Seat[] {
  const fits = (seat: Seat): boolean =>
    typeof wanted === 'string' && [seat.id, seat.address, labelOf(seat, 'name')].includes(wanted);
  return present.some(fits) ? present.filter(fits) : [...failed, ...members].filter(fits).slice(-1);
}

function only(wanted: unknown, seats: readonly Seat[]): Seat | undefined {
  const { size } = new Set(seats.map(({ id }) => id));
  if (size > 1) throw new BAD_PARAM(`${inspect(wanted)} fits ${size} members: give an id or an address`);
  return seats[0];
}
