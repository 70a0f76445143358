import type { Environment } from '../environment/environment.js';
import type { Closure } from '../environment/transport.js';
import {
  channelHeader,
  requests,
  serverMessages,
  type Request,
  type ServerMessage,
} from '../protocol/client-messages.js';
import { isDnsName } from '../transport/dns.js';
import { dial } from '../transport/handshake.js';
import type { Link } from '../transport/link.js';
import { parseAddress } from '../wire/address.js';
import { payloadOf } from '../wire/message.js';

export interface ChannelHandler {
  serverMessage(serverMessage: ServerMessage, link: MemberLink): void;
  closed(closure: Closure, link: MemberLink): void;
}

/** How often a caller that is waiting checks on its links. */
export const PROBE_MS = 200;
/** Missed probes are counted, not timed, so that a caller whose own event loop was blocked suspects no member. */
const SILENT_PROBES = 5;
const DIAL_PROBES = 15;
const LOST_PROBES = 50;
/** How long a link to a DNS name is kept while the process that answered hosts none of the wanted groups. */
const MISDIRECTED_MS = 3000;

/** A caller's link to one member process, shared by all the groups that it calls there. */
export class MemberLink {
  readonly address: string;
  /** The id of the process that answered, once one has. */
  process: string | undefined;
  #welcomed = false;
  readonly #environment: Environment;
  readonly #link: Link;
  readonly #channels = new Map<number, ChannelHandler>();
  #probedAt: number;
  #packetsAtProbe = 0;
  #missed = 0;
  /** The channels that have found their group here, or wait for a read. */
  readonly #inUse = new Set<number>();
  /** Since when `#inUse` has been empty. */
  #unusedSince: number | undefined;

  constructor(environment: Environment, address: string, onClosed: () => void) {
    this.#environment = environment;
    this.address = address;
    this.#probedAt = environment.clock.now();
    const self = { role: 'caller', process: '', address: '' } as const;
    this.#link = dial(environment, address, self, {
      answered: (process, welcome) => {
        this.process = process;
        this.#welcomed = welcome;
      },
      frame: (bytes) => {
        const { channel } = channelHeader.decode(bytes);
        const serverMessage = serverMessages.decode(payloadOf(bytes));
        this.#channels.get(channel)?.serverMessage(serverMessage, this);
        this.#closeIfMisdirected(channel, serverMessage);
      },
      closed: (closure) => {
        onClosed();
        for (const handler of this.#channels.values()) handler.closed(closure, this);
      },
    });
  }

  /** A silent link stays open for a while, since a busy member may yet answer. */
  get silent(): boolean {
    return this.silentFor(1);
  }

  get responsive(): boolean {
    return this.#welcomed && !this.silent;
  }

  /** Whether the link has been silent for `factor` times the usual limit. */
  silentFor(factor: number): boolean {
    return this.#missed >= SILENT_PROBES * factor && this.#link.packetsHeard === this.#packetsAtProbe;
  }

  subscribe(channel: number, handler: ChannelHandler): void {
    this.#channels.set(channel, handler);
  }

  unsubscribe(channel: number): void {
    this.#channels.delete(channel);
    this.#inUse.delete(channel);
    if (this.#channels.size === 0) this.close();
  }

  close(): void {
    this.#link.close('no longer needed');
  }

  send(request: Request): void {
    if (request.kind === 'reads') this.#inUse.add(request.channel);
    this.#link.send([requests.encode(request)]);
  }

  probe(): void {
    const now = this.#environment.clock.now();
    if (now - this.#probedAt < PROBE_MS * 0.9) return;
    this.#probedAt = now;
    this.#missed = this.#link.packetsHeard === this.#packetsAtProbe ? this.#missed + 1 : 0;
    this.#packetsAtProbe = this.#link.packetsHeard;
    if (this.#missed >= (this.#welcomed ? LOST_PROBES : DIAL_PROBES)) this.#link.close('it does not answer');
    else if (this.#missed === 1) this.send({ kind: 'ping' });
  }

  /** A stale DNS answer may have led to the wrong process, and only a new link looks the name up again. */
  #closeIfMisdirected(channel: number, serverMessage: ServerMessage): void {
    if (serverMessage.kind === 'pong' || serverMessage.kind === 'redirected') return;
    const noGroup =
      (serverMessage.kind === 'unavailable' && serverMessage.why === 'absent') ||
      (serverMessage.kind === 'viewReports' && serverMessage.viewReports.length === 0);
    if (noGroup) this.#inUse.delete(channel);
    else if (this.#channels.has(channel)) this.#inUse.add(channel);
    if (this.#inUse.size > 0) return void (this.#unusedSince = undefined);
    const now = this.#environment.clock.now();
    if (now - (this.#unusedSince ??= now) > MISDIRECTED_MS && isDnsName(parseAddress(this.address).host))
      this.#link.close('it has no member of the group');
  }
}

/** One link for each address. */
export class MemberLinks {
  readonly #environment: Environment;
  readonly #links = new Map<string, MemberLink>();

  constructor(environment: Environment) {
    this.#environment = environment;
  }

  to(address: string): MemberLink {
    let link = this.#links.get(address);
    if (!link) {
      link = new MemberLink(this.#environment, address, () => this.#links.delete(address));
      this.#links.set(address, link);
    }
    return link;
  }

  close(): void {
    for (const link of [...this.#links.values()]) link.close();
  }
}
