import type { Environment } from '../../orb/environment.js';
import { BAD_INV_ORDER, BAD_PARAM } from '../../orb/exceptions.js';
import { formatAddress, parseAddress } from '../../orb/link/address.js';
import { originAt } from '../../orb/link/death-proof.js';
import { outlastDnsCache } from '../../orb/link/dns.js';
import { accept, type Greeter } from '../../orb/link/handshake.js';
import type { Link } from '../../orb/link/link.js';
import type { Listener } from '../../orb/link/transport.js';
import { siteAt } from '../sources/sites.js';
import type { Toolkit } from '../toolkit/adaptor.js';
import type { Coordinator } from '../toolkit/engines/coordinator.js';
import { embeddedEngine } from '../toolkit/engines/embedded.js';
import type { Engine } from '../toolkit/engines/engine.js';
import { makeLayer, type OwnLayers } from '../toolkit/layers/catalogue.js';
import { parseStack } from '../toolkit/layers/stack-string.js';
import { GroupEndpoint } from '../toolkit/membership/group-endpoint.js';
import { journalSequencer } from '../toolkit/order/journal-sequencer.js';
import { rankZeroSequencer } from '../toolkit/order/sequencer.js';
import { Switchboard } from '../toolkit/peers/switchboard.js';
import type { Stack } from '../toolkit/stack.js';
import type { Timing } from '../toolkit/timing.js';
import { criteriaOf } from './activity.js';
import { FrontDesk } from './front-desk.js';
import type { Guard } from './guard.js';
import { PeerScreen, processMark } from './peer-screen.js';
import type { GroupPolicy } from './policy.js';

export interface HostSetting {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly engine: Engine;
  /** Only with ZooKeeper as the engine. */
  readonly journals: Coordinator['journals'];
  /** The naming service or the engine is known by a DNS name. */
  readonly usesDns: boolean;
  readonly guard: Guard | undefined;
  readonly layers?: OwnLayers | undefined;
  readonly zone?: string | undefined;
  readonly site?: string | undefined;
  readonly listen: string;
  /** A port of 0 stands for the one that was bound. */
  readonly advertise: string | undefined;
}

export interface Premises {
  /** Where the others reach this process. */
  readonly address: string;
  readonly process: string;
  readonly site: string;
  readonly toolkit: Toolkit;
}

/** The listening side of a process. It opens when the first servant needs it. */
export class Host {
  readonly desk: FrontDesk;
  readonly guard: Guard | undefined;
  readonly #screen: PeerScreen | undefined;
  readonly #setting: HostSetting;
  readonly #links = new Set<Link>();
  #opening: Promise<Switchboard> | undefined;
  #listener: Listener | undefined;
  #switchboard: Switchboard | undefined;
  #closed = false;

  constructor(setting: HostSetting) {
    this.#setting = setting;
    this.guard = setting.guard;
    this.desk = new FrontDesk(setting.guard);
    this.#screen = setting.guard && new PeerScreen(setting.guard);
  }

  stackFor(policy: GroupPolicy): Stack {
    const { toolkit = 'direct', stack = 'total', majorityOf } = policy;
    const { engine, journals } = this.#setting;
    if (criteriaOf(policy).partitionable && engine !== embeddedEngine)
      throw new BAD_PARAM('a partitionable group cannot use etcd or ZooKeeper: a side may be cut off from them');
    const { ordering, layers: specs } = parseStack(stack);
    const layers = specs.map((spec) => makeLayer(spec, this.#setting.layers));
    const common = { name: toolkit, ordering, layers, engine, majorityOf };
    if (toolkit === 'direct') return { ...common, sequencer: rankZeroSequencer };
    if (!journals) throw new BAD_PARAM('the groupz toolkit needs a zookeeper:// engine');
    return { ...common, sequencer: journalSequencer(journals) };
  }

  async open(stack: Stack): Promise<Premises> {
    if (this.#closed) throw new BAD_INV_ORDER('the ORB was shut down');
    const switchboard = await (this.#opening ??= this.#start().catch((error: unknown) => {
      this.#opening = undefined;
      throw error;
    }));
    const open: Toolkit['open'] = (groupId, { attributes, labels }, upcalls) =>
      new GroupEndpoint(
        switchboard,
        stack,
        groupId,
        { attributes, labels: { zone: this.#setting.zone, site: this.#setting.site, ...labels } },
        upcalls,
      );
    return { ...switchboard.self, site: siteAt(switchboard.self.address, this.#setting.site), toolkit: { open } };
  }

  /** Only once every member here has ended: from now on the port refuses, which proves them dead. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#opening?.catch(() => undefined);
    this.#setting.engine.close?.();
    this.#switchboard?.close();
    for (const link of [...this.#links]) link.close('the ORB was shut down');
    this.#listener?.close();
  }

  async #start(): Promise<Switchboard> {
    const { environment, engine, usesDns } = this.#setting;
    const switchboard = (this.#switchboard ??= await this.#listen());
    const patient = (): boolean => usesDns && !this.#closed;
    await outlastDnsCache(environment.clock, patient, async () => engine.open?.(switchboard.self));
    return switchboard;
  }

  async #listen(): Promise<Switchboard> {
    const { environment, timing, listen, advertise } = this.#setting;
    let process = environment.random.id();
    const greet: Greeter = (hello, welcome, peer) => {
      if (hello.role === 'caller') return this.desk.greet(hello, welcome, peer);
      if (hello.role !== 'peer' || !this.#switchboard) return 'here';
      if (hello.expected !== undefined && hello.expected !== process) return 'another process answers at its address';
      return this.#screen?.refusal(hello, peer) ?? this.#switchboard.greet(hello, welcome, peer);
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
    return new Switchboard(environment, timing, { process, address }, this.#screen);
  }
}
