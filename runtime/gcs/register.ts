import type { Labels } from '../../orb/object/labels.js';
import type { Arrival, View } from '../../orb/object/view.js';
import { list, message, oneOf, safeInt, text, type Decoded } from '../../orb/wire/message.js';
import { readValue, writeValue } from '../../orb/wire/stored-value.js';
import { registration, type GroupMember, type GroupView, type Registration } from './view.js';

// The registered members of a sticky group. The register is part of each view, so it is agreed and stored with the
// view.

/**
 * What a servant kept from its last membership of the group. `side` means the state of a partition, which may have
 * diverged from the group's state.
 */
const rejoinInfo = message({
  state: [1, oneOf('none', 'folder', 'memory', 'side')],
  /** The servant's previous member id, and the id and the register of its last view. */
  was: [2, text],
  viewId: [3, safeInt],
  registered: [4, list(registration)],
});
export type RejoinInfo = Decoded<typeof rejoinInfo>;

export const MAX_ABSENT = 256;
const MAX_UNREGISTERED = 64;

/** Only the members of a sticky group have this label, and only until they are in a view. */
export function rejoinLabel(value: RejoinInfo): Labels {
  return { background: writeValue(rejoinInfo, value) };
}

/**
 * Returns `view` with a new youngest member. If the newcomer comes from a partition, the view's id rises above that
 * partition's ids.
 */
export function withMember(view: GroupView, newcomer: Omit<GroupMember, 'since'>): GroupView {
  const { background: stated, ...labels } = newcomer.labels;
  if (stated === undefined) return { ...view, members: [...view.members, { ...newcomer, since: view.id }] };

  const past = readValue(rejoinInfo, stated);
  const bootstraps = view.members.length === 0;
  const since = past.state === 'side' ? Math.max(view.id, past.viewId + 1) : view.id;
  const own = view.registered ?? [];
  const known = bootstraps || past.state === 'side' ? mergeRegisters(own, past.registered) : own;
  const self = { id: newcomer.id, address: newcomer.address, name: labels.name ?? '' };
  const absent = known.filter(({ presence }) => presence === 'absent');
  const earlier = absent.find(({ id }) => id === past.was) ?? absent.find((each) => isSameMember(each, self));
  // A member that starts its own partition keeps its earlier arrival.
  const arrival = bootstraps && past.state === 'side' && earlier ? earlier.arrival : arrivalOf(past, earlier);
  const others = known.filter((each) => each !== earlier && !(each.presence === 'struck' && isSameMember(each, self)));
  return {
    ...view,
    id: since,
    members: [...view.members, { ...newcomer, labels, since }],
    registered: bounded([...others, { ...self, since, arrival, presence: 'present' }]),
  };
}

/**
 * Returns the register after the members `lost` have failed, and the members `unregistered` have left or been
 * unregistered.
 */
export function registerWithout(
  registered: readonly Registration[],
  lost: readonly string[],
  unregistered: readonly string[],
): Registration[] {
  const amend = (each: Registration): Registration => {
    if (unregistered.includes(each.id)) return { ...each, presence: 'struck' };
    return lost.includes(each.id) ? { ...each, presence: 'absent' } : each;
  };
  return bounded(registered.map(amend));
}

export function absentees({ registered = [] }: GroupView): Registration[] {
  return registered.filter(({ presence }) => presence === 'absent');
}

/** The register as users see it. */
export function publicRegister({ registered = [] }: GroupView): Pick<View, 'registered'> {
  if (registered.length === 0) return {};
  const shown = registered
    .filter(({ presence }) => presence !== 'struck')
    .map(({ id, address, name, presence, arrival }) =>
      Object.freeze({ id, address, ...(name !== '' && { name }), present: presence === 'present', arrival }),
    );
  return { registered: Object.freeze(shown) };
}

function arrivalOf({ state }: RejoinInfo, earlier: Registration | undefined): Arrival {
  if (state === 'memory' || state === 'side') return 'merger';
  if (!earlier) return 'boot';
  return state === 'folder' ? 'reboot-with-state' : 'reboot-without-state';
}

function isSameMember(a: Pick<Registration, 'name' | 'address'>, b: Pick<Registration, 'name' | 'address'>): boolean {
  return a.name === b.name && (a.name !== '' || a.address === b.address);
}

/**
 * Merges the registers of two partitions. Of two entries for one member, the later one wins. A member that is present
 * in the other partition is absent from this one.
 */
function mergeRegisters(ours: readonly Registration[], other: readonly Registration[]): Registration[] {
  const theirs = other.map((each): Registration =>
    each.presence === 'present' ? { ...each, presence: 'absent' } : each,
  );
  const newest = (own: Registration): Registration => {
    if (own.presence === 'present') return own;
    const twins = theirs.filter((each) => isSameMember(each, own));
    const twin = twins.find(({ id }) => id === own.id) ?? twins.find(({ id }) => ours.every((each) => each.id !== id));
    return twin && (twin.since > own.since || (twin.id === own.id && twin.presence === 'struck')) ? twin : own;
  };
  return [...ours.map(newest), ...theirs.filter((each) => !ours.some((own) => isSameMember(own, each)))];
}

/** Limits the size of the register by forgetting the oldest entries. */
function bounded(registered: readonly Registration[]): Registration[] {
  const excess = (presence: Registration['presence'], limit: number): Registration[] =>
    registered.filter((each) => each.presence === presence).slice(0, -limit);
  const forgotten = new Set([...excess('absent', MAX_ABSENT), ...excess('struck', MAX_UNREGISTERED)]);
  return registered.filter((each) => !forgotten.has(each));
}
