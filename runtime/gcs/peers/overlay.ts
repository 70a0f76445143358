import type { Environment } from '../../../orb/environment/environment.js';
import type { Principal } from '../../../orb/environment/principal.js';
import type { Timing } from '../timing.js';
import type { AddressProbes, Checked } from './address-probes.js';
import type { Carrier, Identity, PeerLinkEvents } from './peer-link.js';
import type { OverlayFrame } from './protocol.js';

export interface OverlayDeps {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly self: Identity;
  readonly probes: AddressProbes;
  /** Returns a higher number each time. */
  readonly newTerm: () => number;
  /** Makes sure that this process has a `PeerMonitor`, and so a link, for that identity. */
  readonly addPeer: (identity: Identity) => void;
  /** Whether that process may see, and so could forge, everything that this process sends to another. */
  readonly mayRelay: (relay: Principal | undefined) => boolean;
}

/** What the failure detector knows of another process. */
export interface PeerState {
  readonly link: Carrier;
  readonly suspected: boolean;
  /** The proof that the process is dead. */
  readonly death: string | undefined;
}

/** An optional provider of the links to other processes. It measures the links, and may route around a bad one. */
export interface Overlay {
  /** Creates the link to another process, in place of a `PeerLink`. */
  link(peer: Identity, events: PeerLinkEvents): Carrier;
  /** The link to that process has ended. */
  forget(process: string): void;
  /** Called on each heartbeat. */
  beat(): void;
  /** Chooses every route again, because the answer of `mayRelay` may have changed. */
  review(): void;
  onFrame(process: string, frame: OverlayFrame): void;
  /** Like `AddressProbes.probe`, but it also works for a process that has no direct route from here. */
  checkAddress(peer: Identity, done: Checked): void;
  /** The peers whose links are so bad that the group should exclude them. `peers` has one entry for each other member. */
  degradedAmong(peers: readonly PeerState[]): readonly PeerState[];
  /** Whether a joiner in this process would only be excluded again for its bad links. */
  unfitToJoin(peers: readonly PeerState[]): boolean;
  /** The state of the link, for a dump. */
  describeLink(peer: PeerState): string | undefined;
  close(): void;
}

export type OverlayFactory = (deps: OverlayDeps) => Overlay;
