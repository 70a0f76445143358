import { AssertionError } from 'node:assert';
import { inspect, isDeepStrictEqual } from 'node:util';
import type { ObjectGroups } from '../init/compose.js';
import type { InitOptions } from '../init/options.js';
import { BAD_PARAM, TIMEOUT } from '../orb/exceptions.js';
import { checkDuration, checkKeys } from '../orb/object/call-options.js';
import { checkLabel } from '../orb/object/labels.js';
import type { Servant } from '../orb/object/servant.js';
import type { View } from '../orb/object/view.js';
import type { Membership } from '../runtime/member/group-boa.js';
import type { JoinOptions } from '../runtime/policy/join-options.js';
import type { GroupPolicy } from '../runtime/policy/policy.js';
import type { SimulatedProcess, World } from './world.js';

/** A simulated process that calls groups. */
export interface TestProcess extends ObjectGroups {
  readonly address: string;
  /** Like SIGKILL. */
  crash(): void;
  /** Like SIGSTOP. */
  pause(): void;
  resume(): void;
}

/** A simulated process that hosts one servant. */
export interface TestMember<S = Servant<unknown>> extends TestProcess {
  readonly servant: S;
  readonly membership: Membership;
  /** Undefined while it is out of its group. */
  readonly view: View | undefined;
  leave(): Promise<void>;
}

type Placement = Pick<InitOptions, 'zone' | 'site'>;

/** Processes on one simulated host, with a naming service. */
export interface Cluster {
  /** Starts a process that serves `name`, as `objectgroup serve` does. */
  serve<S extends Servant<unknown>>(
    name: string,
    servant: S,
    options?: GroupPolicy & JoinOptions & Placement,
  ): Promise<TestMember<S>>;
  /** Starts a process to call from. */
  caller(options?: Placement): TestProcess;
  /** Cuts these processes off from all the others, and from the naming service. */
  partition(...processes: TestProcess[]): void;
  /** Drops all that `from` sends to `to`. Two calls cut the link both ways. */
  cut(from: TestProcess, to: TestProcess): void;
  /** Makes all that `from` sends to `to` take this much longer. */
  slow(from: TestProcess, to: TestProcess, milliseconds: number): void;
  /** Ends every partition, cut and delay. */
  heal(): void;
  /** Lets virtual time pass. It takes next to no real time. */
  sleep(milliseconds: number): Promise<void>;
  /** Waits until all the live members of each group share one view, and have had time to run what it has ordered. */
  settle(): Promise<void>;
  /** The items that get_state gives on each live member of the group, oldest member first. */
  states(name: string): Promise<unknown[][]>;
  /** Settles, and then throws if the members' states differ. */
  assertEqualStates(name: string): Promise<void>;
}

interface ServedMember {
  readonly name: string;
  readonly process: SimulatedProcess;
  readonly servant: Servant<unknown>;
  readonly membership: Membership;
  left: boolean;
}

const HOST = 'test-host';
const NAMING = `${HOST}:2809`;
const SETTLE_LIMIT_MS = 120_000;

export class SimulatedCluster implements Cluster {
  readonly #world: World;
  readonly #addresses = [NAMING];
  readonly #members: ServedMember[] = [];
  #partitions: string[][] = [];

  constructor(world: World) {
    this.#world = world;
  }

  async open(): Promise<this> {
    await this.#world.spawn(NAMING).parts.hostNaming([]);
    return this;
  }

  async serve<S extends Servant<unknown>>(
    name: string,
    servant: S,
    { zone, site, ...options }: GroupPolicy & JoinOptions & Placement = {},
  ): Promise<TestMember<S>> {
    const process = this.#spawn({ zone, site });
    const membership = await process.parts.naming.serve(name, servant, options);
    const served = { name, process, servant, membership, left: false };
    this.#members.push(served);
    void membership.ended.then(() => (served.left = true));
    return {
      ...expose(process),
      servant,
      membership,
      leave: () => membership.leave(),
      get view() {
        return membership.view;
      },
    };
  }

  caller(options: Placement = {}): TestProcess {
    checkKeys('caller option', options, ['zone', 'site']);
    return expose(this.#spawn(options));
  }

  partition(...processes: TestProcess[]): void {
    this.#partitions.push(processes.map(({ address }) => address));
    for (const address of this.#addresses) this.#keepOut(address);
  }

  cut(from: TestProcess, to: TestProcess): void {
    this.#world.network.cut(from.address, to.address);
  }

  slow(from: TestProcess, to: TestProcess, milliseconds: number): void {
    checkDuration('the delay', milliseconds, 0);
    this.#world.network.slow(from.address, to.address, milliseconds);
  }

  heal(): void {
    this.#partitions = [];
    this.#world.network.heal();
  }

  sleep(milliseconds: number): Promise<void> {
    return this.#world.scheduler.sleep(milliseconds);
  }

  async settle(): Promise<void> {
    const { scheduler, failureTimeoutMs } = this.#world;
    const giveUpAt = scheduler.now + SETTLE_LIMIT_MS;
    const views = (): unknown[] => this.#live().map(({ membership }) => membership.view?.id);
    for (let before = views(); ; before = views()) {
      await this.sleep(failureTimeoutMs * 2);
      const unsettled = this.#live().find(({ name, membership }) => {
        const peers = this.#live(name);
        const { id, members } = membership.view ?? {};
        return members?.length !== peers.length || peers.some((peer) => peer.membership.view?.id !== id);
      });
      if (!unsettled && isDeepStrictEqual(before, views())) return;
      if (scheduler.now < giveUpAt) continue;
      throw new TIMEOUT(
        `the members of ${unsettled?.name ?? 'a group'} did not settle on a view; is one paused or cut off?`,
      );
    }
  }

  async states(name: string): Promise<unknown[][]> {
    const members = this.#live(name).sort((a, b) => (a.membership.view?.rank ?? 0) - (b.membership.view?.rank ?? 0));
    if (members.length === 0) throw new BAD_PARAM(`no live member serves ${JSON.stringify(name)}`);
    const states: unknown[][] = [];
    for (const { servant } of members) {
      const items: unknown[] = [];
      for await (const item of await servant.get_state()) items.push(item);
      states.push(items);
    }
    return states;
  }

  async assertEqualStates(name: string): Promise<void> {
    await this.settle();
    const [oldest = [], ...others] = await this.states(name);
    others.forEach((state, index) => {
      for (let item = 0; item < Math.max(state.length, oldest.length); item++) {
        if (item in state === item in oldest && isDeepStrictEqual(state[item], oldest[item])) continue;
        const [theirs, first] = [state, oldest].map((items) => (item in items ? inspect(items[item]) : 'missing'));
        const message = `item ${item} of the state of ${name} is ${theirs ?? ''} at rank ${index + 1}, but ${first ?? ''} at rank 0`;
        throw new AssertionError({ message });
      }
    });
  }

  #live(name?: string): ServedMember[] {
    return this.#members.filter(
      (served) => !served.left && served.process.clock.state !== 'crashed' && served.name === (name ?? served.name),
    );
  }

  #keepOut(address: string): void {
    for (const insider of this.#partitions.filter((partition) => !partition.includes(address)).flat()) {
      this.#world.network.cut(insider, address);
      this.#world.network.cut(address, insider);
    }
  }

  #spawn({ zone, site }: Placement): SimulatedProcess {
    checkLabel('zone', zone);
    checkLabel('site', site);
    const address = `${HOST}:${5000 + this.#addresses.length}`;
    this.#addresses.push(address);
    this.#keepOut(address);
    return this.#world.spawn(address, { naming: [NAMING], zone, site });
  }
}

function expose(process: SimulatedProcess): TestProcess {
  const { orb, boa, naming } = process.parts;
  const { address } = process;
  return {
    orb,
    boa,
    naming,
    address,
    crash: () => process.crash(),
    pause: () => process.pause(),
    resume: () => process.resume(),
  };
}
