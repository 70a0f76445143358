import type { Reference } from '../orb/object/reference.js';
import type { Binding, Holder, Name, NameService, Whereabouts } from './gen/naming.js';
import { addressesOf, readRecord, updateRecord, type StoredRecord } from './group-records.js';
import { NameTree } from './name-tree.js';
import type { Transactor } from './store.js';

export type NameOperations = Omit<NameService, keyof Reference>;

/** Well within etcd's 128 operations in a transaction. */
const NAMES_PER_SWEEP = 32;

/** The naming service's operations, on any store: a replica's memory, etcd or ZooKeeper. */
export class NamingOperations implements Omit<NameOperations, 'generation' | 'settling_ms'> {
  readonly #transact: Transactor;

  constructor(transact: Transactor) {
    this.#transact = transact;
  }

  bind(name: Name, reference: string): Promise<void> {
    return this.#transact((store) => new NameTree(store).bind(name, reference, { replace: false }));
  }

  rebind(name: Name, reference: string): Promise<void> {
    return this.#transact((store) => new NameTree(store).bind(name, reference, { replace: true }));
  }

  bind_new_context(name: Name): Promise<void> {
    return this.#transact((store) => new NameTree(store).bind(name, undefined, { replace: false }));
  }

  resolve(name: Name): Promise<string> {
    return this.#transact((store) => new NameTree(store).resolve(name));
  }

  async unbind(name: Name): Promise<void> {
    for (;;) {
      const stale = await this.#transact((store) => new NameTree(store).unbind(name));
      if (stale.length === 0) return;
      for (let start = 0; start < stale.length; start += NAMES_PER_SWEEP)
        await this.#transact((store) => new NameTree(store).sweep(stale.slice(start, start + NAMES_PER_SWEEP)));
    }
  }

  list(name: Name): Promise<Binding[]> {
    return this.#transact((store) => new NameTree(store).list(name));
  }

  async publish(group: string, view: bigint, holders: Holder[]): Promise<void> {
    const viewId = Number(view);
    const held = heldBy(holders);
    await this.#update(group, (before) => {
      // The bootstrapping member's claim has already recorded this view, but not that a data folder holds it.
      const stored =
        viewId === before.viewId && held.durable && !before.durable && held.processes[0] === before.processes[0];
      return before.version === 0 || viewId > before.viewId || stored ? { viewId, ...held } : undefined;
    });
  }

  async enlist(group: string, view: bigint, address: string): Promise<void> {
    await this.#update(group, ({ version, joiners }) => {
      const others = joiners.filter((joiner) => joiner.address !== address);
      // A record of view 0 would say that the group has never had a member.
      return version === 0 ? undefined : { joiners: [...others, { address, viewId: Number(view) }] };
    });
  }

  async claim(group: string, version: bigint, founder: Holder): Promise<bigint> {
    const after = await this.#update(group, (before) =>
      before.version > 0 && before.version === Number(version)
        ? { viewId: before.viewId + 1, ...heldBy([founder]), joiners: [] }
        : undefined,
    );
    return BigInt(after?.viewId ?? 0);
  }

  async retire(group: string): Promise<void> {
    await this.#update(group, () => ({ destroyed: true, ...heldBy([]), joiners: [] }));
  }

  async locate(group: string): Promise<Whereabouts> {
    const record = await this.#transact((store) => readRecord(store, group));
    const { version, viewId, destroyed, durable, members, processes } = record;
    const addresses = addressesOf(record);
    return {
      version: BigInt(version),
      view_id: BigInt(viewId),
      addresses,
      former: [...record.former],
      destroyed,
      durable,
      processes: addresses.map((address) => processes[members.indexOf(address)] ?? ''),
    };
  }

  #update(group: string, change: Parameters<typeof updateRecord>[2]): ReturnType<typeof updateRecord> {
    return this.#transact((store) => updateRecord(store, group, change));
  }
}

function heldBy(holders: readonly Holder[]): Pick<StoredRecord, 'members' | 'processes' | 'durable'> {
  return {
    members: holders.map(({ address }) => address),
    processes: holders.map(({ process }) => process),
    durable: holders.some(({ durable }) => durable),
  };
}
