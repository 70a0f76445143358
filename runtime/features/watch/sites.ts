import type { WatchedState } from '../../../orb/protocol/subscription-messages.js';
import { parseAddress } from '../../../orb/wire/address.js';

type Listed = WatchedState['members'][number];

export function siteAt(address: string, stated: string | undefined): string {
  return stated ?? parseAddress(address).host;
}

/**
 * Computes each site's anchor: the id of the member that began the site's unbroken sequence of members. An anchor that
 * has once been missing never comes back. So one read of the group shows whether a site has lost its last member at any
 * time since an earlier read.
 */
export function sitesAfter(before: WatchedState | undefined, members: readonly Listed[]): WatchedState['sites'] {
  const earlier = new Set(before?.members.map(({ id }) => id));
  const carried = new Map(before?.sites.map(({ site, anchor }) => [site, anchor]));
  const anchors = new Map<string, string>();
  // The members are oldest first, so if a site has a member from `before`, the site's first member is one.
  for (const { id, address, labels } of members) {
    const site = siteAt(address, labels.find(({ key }) => key === 'site')?.value);
    if (!anchors.has(site)) anchors.set(site, (earlier.has(id) ? carried.get(site) : undefined) ?? id);
  }
  return [...anchors].map(([site, anchor]) => ({ site, anchor }));
}
