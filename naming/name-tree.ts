import { formatReference, parseReference } from '../orb/object/reference-string.js';
import { frames, kind, text, type Decoded } from '../orb/wire/message.js';
import { readValue, writeValue } from '../orb/wire/stored-value.js';
import { AlreadyBound, NotEmpty, NotFound, type Binding, type NameComponent } from './gen/naming.js';
import { addressesOf, readRecord } from './group-records.js';
import { checkName, formatName, parseName } from './names.js';
import type { Store } from './store.js';

const NAMES = 'names/';
const node = frames({ object: kind(1, { reference: [1, text] }), context: kind(2, {}) });
type Node = Decoded<typeof node>;
type Path = readonly NameComponent[];

/** CosNaming's operations, within one transaction. Each context is a table. */
export class NameTree {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Undefined binds a new context. */
  async bind(name: Path, reference: string | undefined, { replace }: { replace: boolean }): Promise<void> {
    if (reference !== undefined) parseReference(reference);
    const bound = await this.#find(name);
    if (bound && !replace) throw new AlreadyBound();
    if (bound?.kind === 'context') throw new NotFound({ why: 'not_object', rest_of_name: name.slice(-1) });
    this.#write(name, reference === undefined ? { kind: 'context' } : { kind: 'object', reference });
    // Writing the context again makes this conflict with a transaction that has found it empty.
    if (name.length > 1) this.#write(name.slice(0, -1), { kind: 'context' });
  }

  async resolve(name: Path): Promise<string> {
    const bound = await this.#find(name);
    if (bound?.kind === 'object') return bound.reference;
    throw new NotFound({ why: bound ? 'not_object' : 'missing_node', rest_of_name: name.slice(-1) });
  }

  /**
   * A context may hold any number of names of destroyed groups, and a transaction can touch only so many keys. So this
   * unbinds nothing, and returns those names, until `sweep` has removed them.
   */
  async unbind(name: Path): Promise<Path[]> {
    const bound = await this.#find(name);
    if (!bound) throw new NotFound({ why: 'missing_node', rest_of_name: name.slice(-1) });
    if (bound.kind === 'context') {
      const children = (await this.#store.keys(tableOf(name))).map((key) => [...name, ...parseName(key)]);
      for (const child of children) if (await this.#read(child)) throw new NotEmpty();
      if (children.length > 0) return children;
    }
    this.#write(name, undefined);
    return [];
  }

  /** Removes those of the names that still belong to a destroyed group. It touches two keys for each. */
  async sweep(names: readonly Path[]): Promise<void> {
    for (const name of names) if (!(await this.#read(name))) this.#write(name, undefined);
  }

  async list(name: Path): Promise<Binding[]> {
    checkName(name, { root: true });
    await this.#enter(name, name.length);
    const bindings: Binding[] = [];
    for (const key of (await this.#store.keys(tableOf(name))).sort()) {
      const binding_name = parseName(key);
      const bound = await this.#read([...name, ...binding_name]);
      if (bound) bindings.push({ binding_name, binding_type: bound.kind === 'object' ? 'nobject' : 'ncontext' });
    }
    return bindings;
  }

  /** Every name under `context` that is bound to one of these groups, destroyed or not. */
  async namesOf(groups: ReadonlySet<string>, context: Path = []): Promise<Path[]> {
    const names: Path[] = [];
    for (const key of await this.#store.keys(tableOf(context))) {
      const name = [...context, ...parseName(key)];
      const bound = await this.#stored(name);
      if (bound?.kind === 'context') names.push(...(await this.namesOf(groups, name)));
      else if (bound && groups.has(parseReference(bound.reference).groupId)) names.push(name);
    }
    return names;
  }

  async unbindFrom(groups: ReadonlySet<string>, name: Path): Promise<void> {
    const bound = await this.#stored(name);
    if (bound?.kind === 'object' && groups.has(parseReference(bound.reference).groupId)) this.#write(name, undefined);
  }

  async #find(name: Path): Promise<Node | undefined> {
    checkName(name, { root: false });
    await this.#enter(name, name.length - 1);
    return this.#read(name);
  }

  /** Checks that the first `depth` components are contexts. */
  async #enter(name: Path, depth: number): Promise<void> {
    for (let index = 0; index < depth; index++) {
      const bound = await this.#read(name.slice(0, index + 1));
      if (bound?.kind === 'context') continue;
      throw new NotFound({ why: bound ? 'not_context' : 'missing_node', rest_of_name: name.slice(index) });
    }
  }

  async #stored(name: Path): Promise<Node | undefined> {
    const stored = await this.#store.get(tableOf(name.slice(0, -1)), formatName(name.slice(-1)));
    return stored === undefined ? undefined : readValue(node, stored);
  }

  /** The name of a destroyed group counts as unbound. */
  async #read(name: Path): Promise<Node | undefined> {
    const bound = await this.#stored(name);
    if (bound?.kind !== 'object') return bound;
    const profile = parseReference(bound.reference);
    const record = await readRecord(this.#store, profile.groupId);
    if (record.destroyed) return undefined;
    if (record.viewId === 0) return bound;
    return { kind: 'object', reference: formatReference({ ...profile, addresses: addressesOf(record) }) };
  }

  #write(name: Path, bound: Node | undefined): void {
    this.#store.put(tableOf(name.slice(0, -1)), formatName(name.slice(-1)), bound && writeValue(node, bound));
  }
}

/** What a row of the store binds, if it is a name's. A context has no group. */
export function bindingIn(
  table: string,
  key: string,
  value: string,
): { name: string; groupId(): string | undefined } | undefined {
  if (!table.startsWith(NAMES)) return undefined;
  const groupId = (): string | undefined => {
    const bound = readValue(node, value);
    return bound.kind === 'object' ? parseReference(bound.reference).groupId : undefined;
  };
  return { name: table === NAMES ? key : `${table.slice(NAMES.length)}/${key}`, groupId };
}

function tableOf(context: Path): string {
  return `${NAMES}${formatName(context)}`;
}
