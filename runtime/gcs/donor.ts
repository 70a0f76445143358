import type { Member } from '../../orb/object/view.js';

/**
 * Chooses a joiner's donor: the youngest member in the joiner's zone, or else the youngest of all, which is the
 * sponsor.
 *
 * The sponsor is the same for every zone, because a single sponsor is what admits joiners one at a time.
 */
export function donorFor(zone: string | undefined, members: readonly Member[]): string | undefined {
  return (members.findLast((member) => zone !== undefined && member.zone === zone) ?? members.at(-1))?.id;
}
