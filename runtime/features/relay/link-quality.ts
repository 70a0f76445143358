import { linkFieldValue } from '../../../orb/object/layer-dump.js';
import type { PeerState } from '../../gcs/peers/overlay.js';
import type { LinkReport } from '../../gcs/peers/protocol.js';
import { RoutedLink } from './routed-link.js';

// Judges the members of a group by this process's own links and the other processes' reports. `peers` has an entry for
// each other member.

/** One process's report is not enough, because it cannot tell which end of a link is at fault. */
const LEAST_WITNESSES = 2;

/**
 * The processes whose links to all the others have failed, while those others have good links and are a majority of the
 * view. When the whole network is poor there are none, because an exclusion would not help.
 */
export function degradedAmong(peers: readonly PeerState[]): PeerState[] {
  if (!peers.some(({ link }) => link instanceof RoutedLink && link.meter.failed)) return [];
  const witnesses = witnessesAmong(peers);
  if (witnesses.length < LEAST_WITNESSES || !witnesses.some(({ meter }) => meter.quality === 'good')) return [];
  const failed = witnesses.filter((link) => {
    const others = witnesses.filter((other) => other !== link);
    const opinions = [opinionOf(link), ...others.map(({ opinions }) => opinions.get(link.identity.process))];
    return opinions.every((opinion) => opinion?.failed);
  });
  const degraded = peers.filter((peer) => failed.some((link) => link === peer.link));
  const staying = 1 + peers.filter((peer) => isReachable(peer) && !degraded.includes(peer)).length;
  return staying * 2 > peers.length + 1 ? degraded : [];
}

/** Whether a joiner in this process would only be excluded again. */
export function unfitToJoin(self: string, peers: readonly PeerState[]): boolean {
  const witnesses = witnessesAmong(peers);
  if (witnesses.some(({ meter, opinions }) => meter.proven && !opinions.get(self)?.failed)) return false;
  const processes = witnesses.map(({ identity }) => identity.process);
  return witnesses.some(({ opinions }) => processes.some((process) => opinions.get(process)?.quality === 'good'));
}

/** Describes a link for operators. */
export function describeLink({ link }: PeerState): string | undefined {
  if (!(link instanceof RoutedLink)) return undefined;
  if (!link.active) return link.connected ? 'direct, not measured: it has no detector' : 'down';
  const { quality, roundTripMs } = link.meter;
  return linkFieldValue(quality, quality === 'down' ? undefined : roundTripMs, link.relay?.identity.address);
}

function isReachable({ suspected, death }: PeerState): boolean {
  return !suspected && death === undefined;
}

function witnessesAmong(peers: readonly PeerState[]): RoutedLink[] {
  const links = new Set(peers.filter(isReachable).map(({ link }) => link));
  return [...links].filter((link) => link instanceof RoutedLink).filter((link) => link.inSession);
}

export function opinionOf({ identity, meter }: RoutedLink): LinkReport {
  return { process: identity.process, quality: meter.quality, failed: meter.failed };
}
