import type { Member } from '../../orb/object/view.js';

/**
 * The youngest member in a joiner's zone, or else the youngest of all, which is its sponsor.
 *
 * The sponsor stays the same for every zone, because that is what lets joiners in one at a time.
 */
export function donorFor(zone: string | undefined, members: readonly Member[]): string | undefined {
  return (members.findLast((member) => zone !== undefined && member.zone === zone) ?? members.at(-1))?.id;
}
