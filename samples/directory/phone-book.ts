import type { AnyValue, View } from 'objectgroup';
import { DirectoryServant, NO_SUCH_ENTRY } from './gen/directory.js';

/** One item of state: an entry, or the count of installs. */
type Item = [string, AnyValue] | number;

export default class PhoneBook extends DirectoryServant<Item> {
  readonly #entries = new Map<string, AnyValue>();
  #installs = 0;

  install(key: string, value: AnyValue): void {
    this.#entries.set(key, value);
    this.#installs++;
  }

  lookup(key: string): AnyValue {
    const value = this.#entries.get(key);
    if (value === undefined) throw new NO_SUCH_ENTRY({ key });
    return value;
  }

  remove(key: string): AnyValue {
    const value = this.lookup(key);
    this.#entries.delete(key);
    return value;
  }

  installs(): number {
    return this.#installs;
  }

  *get_state(): Iterable<Item> {
    yield this.#installs;
    yield* this.#entries;
  }

  async set_state(items: AsyncIterable<Item>): Promise<void> {
    this.#entries.clear();
    for await (const item of items) {
      if (typeof item === 'number') this.#installs = item;
      else this.#entries.set(...item);
    }
  }

  view_change({ id, rank, members }: View): void {
    console.log(`view ${id}: rank ${rank} of ${members.length}, ${this.#entries.size} entries`);
  }
}
