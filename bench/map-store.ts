import { createHash } from 'node:crypto';
import type { Updateable } from '../index.js';
import { StoreServant } from './gen/store.js';

type Item = [string, string] | number;

export class MapStore extends StoreServant<Item> {
  readonly #entries = new Map<string, string>();
  #puts = 0;

  put(key: string, value: string): void {
    this.#entries.set(key, value);
    this.#puts++;
  }

  get(key: string): string {
    return this.#entries.get(key) ?? '';
  }

  fill(entries: number, bytes: number): void {
    for (let count = 0; count < entries; count++) {
      const key = `filler ${this.#entries.size}`;
      this.#entries.set(key, Buffer.alloc(bytes, key).toString('latin1'));
    }
  }

  summary(): string {
    const hash = createHash('sha256');
    for (const key of [...this.#entries.keys()].sort()) hash.update(key).update(this.get(key));
    return `${this.#puts} ${hash.digest('hex')}`;
  }

  *get_state(): Iterable<Item> {
    yield this.#puts;
    yield* this.#entries;
  }

  async set_state(items: AsyncIterable<Item>): Promise<void> {
    this.#entries.clear();
    for await (const item of items) {
      if (typeof item === 'number') this.#puts = item;
      else this.#entries.set(item[0], item[1]);
    }
  }
}

/** Its updates are its puts. */
export class UpdateableStore extends MapStore implements Updateable<string[]> {
  readonly #puts: string[] = [];

  override put(key: string, value: string): void {
    super.put(key, value);
    this.#puts.push(key, value);
  }

  get_update(): string[] {
    return this.#puts.splice(0);
  }

  set_update(puts: string[]): void {
    for (let at = 0; at < puts.length; at += 2) super.put(puts[at] ?? '', puts[at + 1] ?? '');
  }
}
