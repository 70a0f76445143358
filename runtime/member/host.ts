import type { Environment } from '../../orb/environment/environment.js';
import type { Listener } from '../../orb/environment/transport.js';
import { BAD_INV_ORDER } from '../../orb/exceptions.js';
import { originAt } from '../../orb/transport/death-proof.js';
import { outlastDnsCache } from '../../orb/transport/dns.js';
import { accept, type Greeter } from '../../orb/transport/handshake.js';
import type { Link } from '../../orb/transport/link.js';
import { formatAddress, parseAddress } from '../../orb/wire/address.js';
import type { Engine } from '../gcs/consensus/engine.js';
import type { Toolkit } from '../gcs/endpoint.js';
import { GroupEndpoint } from '../gcs/membership/group-endpoint.js';
import type { Stack } from '../gcs/membership/stack.js';
import type { OverlayFactory } from '../gcs/peers/overlay.js';
import { PeerMultiplexer } from '../gcs/peers/peer-multiplexer.js';
import type { Timing } from '../gcs/timing.js';
import type { Authorizer } from '../security/authorizer.js';
import { PeerAuthorizer, processMark } from '../security/peer-authorizer.js';
import type { LocalNode } from './local-node.js';
import { RequestRouter } from './request-router.js';

export interface HostDeps {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly engine: Engine;
  readonly overlay: OverlayFactory | undefined;
  /** The naming service or the engine is known by a DNS name. */
  readonly usesDns: boolean;
  readonly authorizer: Authorizer | undefined;
  readonly zone?: string | undefined;
  readonly site?: string | undefined;
  readonly listen: string;
  /** A port of 0 stands for the one that was bound. */
  readonly advertise: string | undefined;
}

/** The server part of a process. It starts listening when the first servant needs it. */
export class Host {
  readonly router: RequestRouter;
  readonly authorizer: Authorizer | undefined;
  readonly #peerAuthorizer: PeerAuthorizer | undefined;
  readonly #deps: HostDeps;
  readonly #links = new Set<Link>();
  #opening: Promise<PeerMultiplexer> | undefined;
  #listener: Listener | undefined;
  #multiplexer: PeerMultiplexer | undefined;
  #closed = false;

  constructor(deps: HostDeps) {
    this.#deps = deps;
    this.authorizer = deps.authorizer;
    this.router = new RequestRouter(deps.authorizer);
    this.#peerAuthorizer = deps.authorizer && new PeerAuthorizer(deps.authorizer);
  }

  async open(stack: Stack): Promise<LocalNode> {
    if (this.#closed) throw new BAD_INV_ORDER('the ORB was shut down');
    const multiplexer = await (this.#opening ??= this.#start().catch((error: unknown) => {
      this.#opening = undefined;
      throw error;
    }));
    const open: Toolkit['open'] = (groupId, { schema, labels }, upcalls, groupName) =>
      new GroupEndpoint(
        multiplexer,
        stack,
        groupId,
        { schema, labels: { zone: this.#deps.zone, site: this.#deps.site, ...labels } },
        upcalls,
        groupName,
      );
    return { ...multiplexer.self, site: this.#deps.site, toolkit: { open } };
  }

  /**
   * Call only after every member here has ended. The port then refuses connections, which proves those members dead.
   */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#opening?.catch(() => undefined);
    this.#deps.engine.close?.();
    this.#multiplexer?.close();
    for (const link of [...this.#links]) link.close('the ORB was shut down');
    this.#listener?.close();
  }

  async #start(): Promise<PeerMultiplexer> {
    const { environment, engine, usesDns } = this.#deps;
    const multiplexer = (this.#multiplexer ??= await this.#listen());
    const mayRetry = (): boolean => usesDns && !this.#closed;
    await outlastDnsCache(environment.clock, mayRetry, async () => engine.open?.(multiplexer.self));
    return multiplexer;
  }

  async #listen(): Promise<PeerMultiplexer> {
    const { environment, timing, listen, advertise } = this.#deps;
    let process = environment.random.id();
    const greet: Greeter = (hello, welcome, peer) => {
      if (hello.role === 'caller') return this.router.greet(hello, welcome, peer);
      if (hello.role !== 'peer' || !this.#multiplexer) return 'here';
      if (hello.expected !== undefined && hello.expected !== process) return 'another process answers at its address';
      return this.#peerAuthorizer?.refusal(hello, peer) ?? this.#multiplexer.greet(hello, welcome, peer);
    };
    this.#listener = await environment.transport.listen(listen, (connection) => {
      const link = accept(environment, connection, process, greet, () => this.#links.delete(link));
      this.#links.add(link);
      return link;
    });
    const bound = parseAddress(this.#listener.address);
    const { host, port } = advertise === undefined ? bound : parseAddress(advertise);
    const address = formatAddress({ host, port: port || bound.port });
    // No link has been accepted yet: the port was opened in this very turn of the event loop.
    process = originAt(environment, address) + process;
    const holder = environment.transport.tls?.self;
    if (holder) process += processMark(address, holder);
    return new PeerMultiplexer(environment, timing, { process, address }, this.#peerAuthorizer, this.#deps.overlay);
  }
}
