import { inspect } from 'node:util';
import { DEFAULT_TIMEOUT_MS } from '../../orb/call-options.js';
import type { Clock } from '../../orb/environment.js';
import { BAD_INV_ORDER, BAD_PARAM, TIMEOUT, TRANSIENT } from '../../orb/exceptions.js';
import type { Labels } from '../../orb/labels.js';
import { sleep } from '../../orb/waiting.js';
import type { Storage } from '../replica/persistence.js';
import type { GroupView } from '../toolkit/adaptor.js';
import { absentees, backgroundLabel } from '../toolkit/membership/register.js';
import type { Tenancy } from './tenancy.js';

/** The last view that a servant was in, and its member id there. */
export interface LastSeat {
  readonly view: GroupView;
  readonly self: string;
}

const POLL_MS = 20;

/** What a servant tells a sticky group of its past. `parted` is whether it brings the state of a side of its own. */
export function backgroundOf(seat: LastSeat | undefined, parted: boolean, storage: Storage | undefined): Labels {
  if (seat) {
    const { id: viewId, registered = [] } = seat.view;
    return backgroundLabel({ state: parted ? 'side' : 'memory', was: seat.self, viewId, registered });
  }
  const { manifest, readable } = storage?.contents ?? {};
  const { self = '', decision } = manifest?.views.at(-1) ?? {};
  const { viewId = 0, registered = [] } = decision ?? {};
  return backgroundLabel({ state: readable && decision ? 'folder' : 'none', was: self, viewId, registered });
}

/** Strikes off the absent members with this name or address. Resolves once the servant has a view without them. */
export async function unregister(clock: Clock, tenancy: Tenancy, member: string): Promise<void> {
  const { replica } = tenancy;
  if (!replica?.seat || replica.blocked !== undefined)
    throw new TRANSIENT('this member is cut off, or out of its group');
  const ids = strikable(replica.seat, member);
  replica.strikeOff(ids);
  for (const giveUpAt = clock.now() + DEFAULT_TIMEOUT_MS; clock.now() < giveUpAt;) {
    await sleep(clock, POLL_MS);
    if (!replica.seat) throw new TRANSIENT('this member is out of its group', 'maybe');
    if (tenancy.view?.registered?.every(({ id }) => !ids.includes(id))) return;
  }
  throw new TIMEOUT(`${member} was not struck off in ${DEFAULT_TIMEOUT_MS} ms`, 'maybe');
}

function strikable(view: GroupView, member: string): string[] {
  const { registered = [] } = view;
  if (registered.length === 0) throw new BAD_INV_ORDER('the group is not sticky, so it has no registered members');
  const meant = ({ name, address }: { name: string; address: string }): boolean =>
    member === address || (member === name && name !== '');
  const ids = absentees(view)
    .filter(meant)
    .map(({ id }) => id);
  if (ids.length > 0) return ids;
  if (registered.some((each) => each.standing === 'present' && meant(each)))
    throw new BAD_INV_ORDER(`${member} is in the view; only a member that is absent can be struck off`);
  throw new BAD_PARAM(`no registered member has the name or address ${inspect(member)}`);
}
