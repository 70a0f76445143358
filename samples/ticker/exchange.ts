import type { Reference } from 'objectgroup';
import { ExchangeServant, Screen, type Quote } from './gen/ticker.js';

type State = { number: number; prices: Map<string, number>; screens: Reference | null };

export default class Market extends ExchangeServant<State> {
  #state: State = { number: 0, prices: new Map(), screens: null };

  connect(screens: Screen): void {
    this.#state.screens = screens;
  }

  async trade(symbol: string): Promise<Quote> {
    const { prices, screens } = this.#state;
    const move = Math.round((this.$context.random() - 0.5) * 20);
    const quote = { number: ++this.#state.number, symbol, cents: Math.max(1, (prices.get(symbol) ?? 10_000) + move) };
    prices.set(symbol, quote.cents);
    // Every replica makes this call, and the screens get it once, whichever replicas die.
    if (screens) await Screen.narrow(screens).show(quote);
    return quote;
  }

  get_state(): State[] {
    return [this.#state];
  }

  async set_state(items: AsyncIterable<State>): Promise<void> {
    for await (const state of items) this.#state = state;
  }
}
