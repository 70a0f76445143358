import { compose, type Composition } from '../init/compose.js';
import type { Logger } from '../orb/environment/environment.js';
import type { LogEvent, LogFields } from '../orb/log-events.js';
import type { Interceptors } from '../orb/object/interceptors.js';
import { seededRandom } from '../orb/seeded-random.js';
import { parseAddress } from '../orb/wire/address.js';
import type { CoordinationStore } from '../runtime/engines/coordination-store.js';
import { settleQos, type DetectorOptions } from '../runtime/features/relay/qos.js';
import type { OwnLayers } from '../runtime/gcs/layers/catalogue.js';
import { DEFAULT_FAILURE_TIMEOUT_MS } from '../runtime/gcs/timing.js';
import type { Authorize } from '../runtime/security/permissions.js';
import { Disks } from './disk.js';
import { Network, type Station } from './network.js';
import { ProcessClock, Scheduler } from './scheduler.js';

export interface LogLine {
  readonly at: number;
  readonly process: SimulatedProcess;
  readonly level: keyof Logger;
  readonly event: LogEvent;
  readonly message: string;
  /** All the fields except `event`. */
  readonly fields: Readonly<Record<string, unknown>>;
}

export interface ProcessOptions {
  readonly naming?: readonly string[];
  readonly advertise?: string;
  readonly zone?: string | undefined;
  readonly site?: string | undefined;
  readonly tls?: Station['tls'];
  readonly authorize?: Authorize;
  readonly detector?: boolean | DetectorOptions;
  readonly layers?: OwnLayers | undefined;
  /** Stands in for etcd or ZooKeeper. */
  readonly coordinator?: (station: Station) => CoordinationStore;
  readonly interceptors?: Interceptors;
  /** At 1.05 its clock runs 5% fast. */
  readonly clockRate?: number;
  readonly clockSkewMs?: number;
}

/** The production code, on a virtual clock and network. */
export class SimulatedProcess implements Station {
  readonly address: string;
  readonly clock: ProcessClock;
  readonly tls: Station['tls'];
  readonly parts: Composition;
  readonly #network: Network;
  readonly #disks: Disks;

  constructor(world: World, address: string, options: ProcessOptions) {
    const { naming = [], advertise, clockRate = 1, clockSkewMs = 0 } = options;
    const { scheduler, network, random, failureTimeoutMs } = world;
    this.address = address;
    this.tls = options.tls;
    this.clock = new ProcessClock(scheduler, clockRate, clockSkewMs);
    this.#network = network;
    this.#disks = world.disks;
    const log =
      (level: keyof Logger) =>
      ({ event, ...fields }: LogFields, message: string) =>
        world.onLog({ at: scheduler.now, process: this, level, event, message, fields });
    const environment = {
      host: parseAddress(address).host,
      clock: this.clock,
      random: { fraction: random, id: () => Math.floor(random() * 2 ** 48).toString(36) },
      transport: network.transportFor(this),
      disk: world.disks.diskFor(this.clock),
      logger: { debug: log('debug'), info: log('info'), warn: log('warn'), error: log('error') },
      interceptors: options.interceptors,
    };
    this.parts = compose(
      environment,
      {
        listen: address,
        advertise,
        naming,
        failureTimeoutMs,
        qos: settleQos(options.detector ?? world.detector, failureTimeoutMs),
        authorize: options.authorize,
        zone: options.zone,
        site: options.site,
        layers: options.layers ?? world.layers,
      },
      options.coordinator?.(this),
    );
  }

  /** A power cut also loses what the process has written and not synced. */
  crash({ powerCut = false } = {}): void {
    this.#disks.release(this.clock, powerCut);
    this.clock.state = 'crashed';
    this.#network.unplug(this);
  }

  pause(): void {
    if (this.clock.state === 'running') this.clock.state = 'paused';
  }

  resume(): void {
    this.clock.resume();
  }
}

/** Processes, their network and their time, all decided by one seed. */
export class World {
  readonly scheduler = new Scheduler();
  readonly random: () => number;
  readonly network: Network;
  readonly disks: Disks;
  readonly failureTimeoutMs: number;
  /** The layers for each process that is not given its own. */
  layers: OwnLayers | undefined;
  detector: boolean | DetectorOptions | undefined;
  onLog: (line: LogLine) => void = () => undefined;

  constructor(seed: number, failureTimeoutMs = DEFAULT_FAILURE_TIMEOUT_MS) {
    this.random = seededRandom(`world ${seed}`);
    this.network = new Network(this.scheduler, this.random);
    this.disks = new Disks(this.random);
    this.failureTimeoutMs = failureTimeoutMs;
  }

  /** Processes whose addresses have the same host can prove each other dead. */
  spawn(address: string, options: ProcessOptions = {}): SimulatedProcess {
    return new SimulatedProcess(this, address, options);
  }
}
