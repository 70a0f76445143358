import type { Labels } from '../../orb/labels.js';
import type { Storage } from '../replica/persistence.js';
import type { GroupView } from '../toolkit/adaptor.js';
import { backgroundLabel } from '../toolkit/membership/register.js';

/** The last view that a servant was in, and its member id there. */
export interface LastSeat {
  readonly view: GroupView;
  readonly self: string;
}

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
