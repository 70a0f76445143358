import type { FrameParts } from '../../../orb/transport/framing.js';
import type { OfKind } from '../../../orb/wire/message.js';
import type { Checked } from '../../gcs/peers/address-probes.js';
import type { Overlay, OverlayDeps, PeerState } from '../../gcs/peers/overlay.js';
import type { Identity, PeerLinkEvents } from '../../gcs/peers/peer-link.js';
import { LINK_QUALITIES, peerFrames, type LinkReport, type OverlayFrame } from '../../gcs/peers/protocol.js';
import { AddressChecks } from './address-checks.js';
import { degradedAmong, describeLink, opinionOf, unfitToJoin } from './link-quality.js';
import { headerOf, pathFrames, type PathFrame, type RelayFrame } from './protocol.js';
import type { Qos } from './qos.js';
import { RoutedLink, type Router } from './routed-link.js';
import { MAX_WINDOW_BYTES } from './send-window.js';

/** The most that a relay queues for one receiver. It drops further packets, and their senders send them again. */
const RELAY_BACKLOG_BYTES = MAX_WINDOW_BYTES * 4;
/**
 * The authorization hook's answer can change, so a relay that a peer has declined is tried again after this many
 * failure timeouts.
 */
const BARRED_TIMEOUTS = 30;
const DOWN = LINK_QUALITIES.indexOf('down');

/**
 * The overlay that the option `detector` enables. It reports the quality of this process's links to its peers, chooses
 * a path to each peer, and relays for them.
 */
export class RelayOverlay implements Overlay, Router {
  readonly degradedAmong = degradedAmong;
  readonly describeLink = describeLink;
  readonly qos: Qos;
  readonly #checks: AddressChecks;
  readonly #deps: OverlayDeps;
  readonly #links = new Map<string, RoutedLink>();
  /** Which peers may relay. The authorization hook is asked at most once a heartbeat. */
  readonly #trusted = new Map<RoutedLink, boolean>();
  #report = encodeReport([]);

  constructor(deps: OverlayDeps, qos: Qos) {
    this.#deps = deps;
    this.qos = qos;
    this.#checks = new AddressChecks(deps.environment.clock, deps.timing, deps.probes);
  }

  link(identity: Identity, events: PeerLinkEvents): RoutedLink {
    const link = new RoutedLink(this.#deps, identity, events, this);
    this.#links.set(identity.process, link);
    return link;
  }

  forget(process: string): void {
    this.#links.delete(process);
  }

  beat(): void {
    for (const link of this.#links.values()) link.beat();
    const active = [...this.#links.values()].filter((link) => link.active);
    this.#report = encodeReport(active.map(opinionOf));
    for (const link of active) if (link.inSession) this.report(link);
    this.review();
  }

  /** Chooses every path again. */
  review(): void {
    this.#trusted.clear();
    for (const link of this.#links.values()) this.route(link);
  }

  report(link: RoutedLink): void {
    const { summary, frame } = this.#report;
    if (link.lastReport !== summary) link.send([frame]);
    link.lastReport = summary;
  }

  /** A path is as good as its worse leg. Among equals the direct link wins, and then the relay that is in use. */
  route(link: RoutedLink): void {
    let best: RoutedLink | undefined;
    let bestCost = LINK_QUALITIES.indexOf(link.meter.quality);
    for (const relay of bestCost > 0 && link.active ? [link.relay ?? link, ...this.#links.values()] : []) {
      const cost = relay === link ? DOWN : costThrough(relay, link.identity.process);
      if (cost < bestCost && !this.#barred(link, relay) && this.#trusts(relay)) [best, bestCost] = [relay, cost];
    }
    link.goThrough(best);
  }

  onRelayFrame(from: RoutedLink, frame: RelayFrame, packet: Uint8Array): void {
    switch (frame.kind) {
      case 'forward':
        return this.#forward(from, frame.process, packet);
      case 'forwarded':
        return this.#onForwarded(from, frame, packet);
      case 'decline':
        return this.#pass(frame.process, [pathFrames.encode({ kind: 'declined', process: from.identity.process })]);
      case 'declined':
        return this.#onDeclined(from, frame.process);
    }
  }

  onFrame(process: string, frame: OverlayFrame): void {
    const link = this.#links.get(process);
    if (!link) return;
    if (frame.kind === 'checked') return this.#checks.onChecked(link, frame);
    if (frame.kind === 'check') return this.#checks.onCheck(link, this.#links.get(frame.process), frame.number);
    link.opinions = new Map(frame.opinions.map((opinion) => [opinion.process, opinion]));
    for (const other of this.#links.values()) this.route(other);
  }

  checkAddress(peer: Identity, done: Checked): void {
    const link = this.#links.get(peer.process);
    if (link) this.#checks.check(link, done);
    else this.#deps.probes.probe(peer, done);
  }

  unfitToJoin(peers: readonly PeerState[]): boolean {
    return unfitToJoin(this.#deps.self.process, peers);
  }

  close(): void {
    this.#checks.close();
  }

  /** Uses only direct links, so that a packet takes at most two hops, and the relay knows the packet's origin. */
  #forward({ identity, direct }: RoutedLink, process: string, packet: Uint8Array): void {
    // Validated here, so that bad input closes the sender's link and not the relay's link to the receiver.
    headerOf(packet);
    const principal = direct.principal ? [direct.principal] : [];
    this.#pass(process, [pathFrames.encode({ kind: 'forwarded', ...identity, principal }), packet]);
  }

  #onForwarded(relay: RoutedLink, origin: OfKind<PathFrame, 'forwarded'>, packet: Uint8Array): void {
    const { process, address, principal } = origin;
    // The origin must be told, or it would keep sending over a path that looks good.
    if (!this.#trusts(relay)) return relay.direct.offer([pathFrames.encode({ kind: 'decline', process })]);
    if (!this.#links.has(process)) this.#deps.addPeer({ process, address });
    this.#links.get(process)?.onForwarded(packet, principal[0]);
  }

  #onDeclined(relay: RoutedLink, process: string): void {
    const { environment, timing } = this.#deps;
    const link = this.#links.get(process);
    if (link?.relay !== relay) return;
    link.barred.set(relay, environment.clock.now() + timing.failureTimeoutMs * BARRED_TIMEOUTS);
    const fields = { peer: link.identity.address, relay: relay.identity.address };
    environment.logger.warn(
      { event: 'relay.declined', ...fields },
      "a peer declined a relay that is not authorized for all the peer's groups",
    );
    this.route(link);
  }

  #pass(process: string, frame: FrameParts): void {
    const target = this.#links.get(process);
    if (target?.inSession && target.direct.backlogBytes <= RELAY_BACKLOG_BYTES) target.direct.offer(frame);
  }

  #barred(link: RoutedLink, relay: RoutedLink): boolean {
    return (link.barred.get(relay) ?? -Infinity) > this.#deps.environment.clock.now();
  }

  #trusts(relay: RoutedLink): boolean {
    const trusted = this.#trusted.get(relay) ?? this.#deps.mayRelay(relay.direct.principal);
    this.#trusted.set(relay, trusted);
    return trusted;
  }
}

function encodeReport(opinions: readonly LinkReport[]): { summary: string; frame: Uint8Array } {
  return { summary: JSON.stringify(opinions), frame: peerFrames.encode({ kind: 'report', opinions }) };
}

function costThrough(relay: RoutedLink, process: string): number {
  const onward = relay.opinions.get(process)?.quality;
  if (onward === undefined || !relay.active || !relay.inSession || !relay.direct.connected) return DOWN;
  return Math.max(LINK_QUALITIES.indexOf(relay.meter.quality), LINK_QUALITIES.indexOf(onward));
}
