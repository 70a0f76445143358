import type { WatchedState } from '../../../orb/protocol/subscription-messages.js';
import { parseAddress } from '../../../orb/wire/address.js';

type Listed = WatchedState['members'][number];

export function siteAt(address: string, stated: string | undefined): string {
  return stated ?? parseAddress(address).host;
}

/**
 * Each site of a group has an anchor: the id of the member that began the site's unbroken run of members. An anchor that
 * has once been missing never comes back. So one look at the group tells whether a site has lost its last member at any
 * time since an earlier look, whatever has happened between them.
 */
export function sitesAfter(before: WatchedState | undefined, members: readonly Listed[]): WatchedState['sites'] {
  const earlier = new Set(before?.members.map(({ id }) => id));
  const carried = new Map(before?.sites.map(({ site, anchor }) => [site, anchor]));
  const anchors = new Map<string, string>();
  // Oldest first, so if any member of a site is from before, its first is.
  for (const { id, address, labels } of members) {
    const site = siteAt(address, labels.find(({ key }) => key === 'site')?.value);
    if (!anchors.has(site)) anchors.set(site, (earlier.has(id) ? carried.get(site) : undefined) ?? id);
  }
  return [...anchors].map(([site, anchor]) => ({ site, anchor }));
}
