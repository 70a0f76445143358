import type { Labels } from '../../../orb/object/labels.js';
import { rejoinLabel } from '../../gcs/register.js';
import type { GroupView } from '../../gcs/view.js';
import type { Storage } from '../durability/durable-replica.js';

/** The last view that a servant was in, and its member id there. */
export interface LastMembership {
  readonly view: GroupView;
  readonly self: string;
}

/** What a servant tells a sticky group of its past. `parted` is whether it brings the state of a side of its own. */
export function rejoinInfoOf(seat: LastMembership | undefined, parted: boolean, storage: Storage | undefined): Labels {
  if (seat) {
    const { id: viewId, registered = [] } = seat.view;
    return rejoinLabel({ state: parted ? 'side' : 'memory', was: seat.self, viewId, registered });
  }
  const { manifest, readable } = storage?.contents ?? {};
  const { self = '', decision } = manifest?.views.at(-1) ?? {};
  const { viewId = 0, registered = [] } = decision ?? {};
  return rejoinLabel({ state: readable && decision ? 'folder' : 'none', was: self, viewId, registered });
}
