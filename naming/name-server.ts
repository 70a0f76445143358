import { NameServiceServant, type Binding, type Name, type Whereabouts } from './gen/naming.js';
import { addressesOf, readRecord, updateRecord } from './group-records.js';
import { NameTree } from './name-tree.js';
import { MemoryStore, type Row, type Transactor } from './store.js';

const META = 'meta';
const GENERATION = 'generation';

/** The naming service's servant. */
export class NameServer extends NameServiceServant<Row> {
  readonly #memory = new MemoryStore();
  readonly #transact: Transactor = this.#memory.transact;

  constructor(generation: string) {
    super();
    this.#memory.put(META, GENERATION, generation);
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

  unbind(name: Name): Promise<void> {
    return this.#transact((store) => new NameTree(store).unbind(name));
  }

  list(name: Name): Promise<Binding[]> {
    return this.#transact((store) => new NameTree(store).list(name));
  }

  async publish(group: string, view: bigint, members: string[]): Promise<void> {
    const viewId = Number(view);
    await this.#update(group, (before) =>
      before.version === 0 || viewId > before.viewId ? { viewId, members } : undefined,
    );
  }

  async enlist(group: string, view: bigint, address: string): Promise<void> {
    await this.#update(group, ({ version, joiners }) => {
      const others = joiners.filter((joiner) => joiner.address !== address);
      // A record of view 0 would say that the group has never had a member.
      return version === 0 ? undefined : { joiners: [...others, { address, viewId: Number(view) }] };
    });
  }

  async claim(group: string, version: bigint, address: string): Promise<bigint> {
    const after = await this.#update(group, (before) =>
      before.version > 0 && before.version === Number(version)
        ? { viewId: before.viewId + 1, members: [address], joiners: [] }
        : undefined,
    );
    return BigInt(after?.viewId ?? 0);
  }

  async retire(group: string): Promise<void> {
    await this.#update(group, () => ({ destroyed: true, members: [], joiners: [] }));
  }

  async locate(group: string): Promise<Whereabouts> {
    const record = await this.#transact((store) => readRecord(store, group));
    const { version, viewId, destroyed } = record;
    return { version: BigInt(version), view_id: BigInt(viewId), addresses: addressesOf(record), destroyed };
  }

  async generation(): Promise<string> {
    return (await this.#transact((store) => store.get(META, GENERATION))) ?? '';
  }

  get_state(): Iterable<Row> {
    return this.#memory.rows();
  }

  async set_state(rows: AsyncIterable<Row>): Promise<void> {
    this.#memory.clear();
    for await (const row of rows) this.#memory.put(...row);
  }

  #update(group: string, change: Parameters<typeof updateRecord>[2]): ReturnType<typeof updateRecord> {
    return this.#transact((store) => updateRecord(store, group, change));
  }
}
