import { ScreenServant, type Quote } from './gen/ticker.js';

/** The board is the state, so a screen that joins late starts with every price. */
export default class Board extends ScreenServant<[string, number]> {
  readonly prices = new Map<string, number>();
  /** This member's own record. A gap or a repeat would start a new run. */
  readonly #runs: { first: number; last: number }[] = [];

  show({ number, symbol, cents }: Quote): void {
    this.prices.set(symbol, cents);
    const run = this.#runs.at(-1);
    if (run?.last === number - 1) run.last = number;
    else this.#runs.push({ first: number, last: number });
  }

  shown(): string {
    return this.#runs.map(({ first, last }) => `${first}-${last}`).join(' ');
  }

  get_state(): Iterable<[string, number]> {
    return this.prices;
  }

  async set_state(items: AsyncIterable<[string, number]>): Promise<void> {
    this.prices.clear();
    for await (const item of items) this.prices.set(...item);
  }
}
