import type { Environment } from '../../orb/environment.js';
import { BAD_INV_ORDER } from '../../orb/exceptions.js';
import { formatAddress, parseAddress } from '../../orb/link/address.js';
import { accept, type Greeter } from '../../orb/link/handshake.js';
import type { Link } from '../../orb/link/link.js';
import type { Listener } from '../../orb/link/transport.js';
import type { Toolkit } from '../toolkit/adaptor.js';
import type { Engine } from '../toolkit/engines/engine.js';
import { GroupEndpoint } from '../toolkit/membership/group-endpoint.js';
import { Switchboard } from '../toolkit/peers/switchboard.js';
import type { Timing } from '../toolkit/timing.js';
import { FrontDesk } from './front-desk.js';

export interface HostSetting {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly engine: Engine;
  readonly listen: string;
  /** A port of 0 stands for the one that was bound. */
  readonly advertise: string | undefined;
}

export interface Premises {
  /** Where the others reach this process. */
  readonly address: string;
  readonly toolkit: Toolkit;
}

/** The listening side of a process. It opens when the first servant needs it. */
export class Host {
  readonly desk = new FrontDesk();
  readonly #setting: HostSetting;
  readonly #links = new Set<Link>();
  #opening: Promise<Premises> | undefined;
  #listener: Listener | undefined;
  #switchboard: Switchboard | undefined;
  #closed = false;

  constructor(setting: HostSetting) {
    this.#setting = setting;
  }

  open(): Promise<Premises> {
    if (this.#closed) return Promise.reject(new BAD_INV_ORDER('the ORB was shut down'));
    return (this.#opening ??= this.#listen().catch((error: unknown) => {
      this.#opening = undefined;
      throw error;
    }));
  }

  /** Only once every member here has ended: from now on the port refuses, which proves them dead. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#opening?.catch(() => undefined);
    this.#switchboard?.close();
    for (const link of [...this.#links]) link.close('the ORB was shut down');
    this.#listener?.close();
  }

  async #listen(): Promise<Premises> {
    const { environment, timing, engine, listen, advertise } = this.#setting;
    const process = environment.random.id();
    const greet: Greeter = (hello, welcome) => {
      if (hello.role === 'caller') return this.desk.greet(hello, welcome);
      return hello.role === 'peer' && this.#switchboard ? this.#switchboard.greet(hello, welcome) : 'here';
    };
    this.#listener = await environment.transport.listen(listen, (connection) => {
      const link = accept(environment, connection, process, greet, () => this.#links.delete(link));
      this.#links.add(link);
      return link;
    });
    const bound = parseAddress(this.#listener.address);
    const { host, port } = advertise === undefined ? bound : parseAddress(advertise);
    const address = formatAddress({ host, port: port || bound.port });
    const switchboard = new Switchboard(environment, timing, { process, address });
    this.#switchboard = switchboard;
    const open: Toolkit['open'] = (groupId, attributes, upcalls) =>
      new GroupEndpoint(switchboard, engine, groupId, attributes, upcalls);
    return { address, toolkit: { open } };
  }
}
