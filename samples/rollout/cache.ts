import { APPROVE, CONTINUE, REJECT, type Ballot, type Outcome, type Vote } from 'objectgroup';
import { CacheServant } from './gen/rollout.js';

/** Changes its size in two phases: every member first checks the new size, and only then does any set memory aside. */
export default class ResizableCache extends CacheServant<number> {
  readonly #capacity = Number(process.env.CACHE_CAPACITY_MB ?? 4096);
  #megabytes = 0;

  megabytes(): number {
    return this.#megabytes;
  }

  override $vote({ phase, state }: Ballot): Vote | Promise<Vote> {
    if (typeof state !== 'number') return { vote: REJECT, message: 'a size must be a number' };
    if (state > this.#capacity) return { vote: REJECT, message: `I have only ${this.#capacity} MB` };
    this.say(`phase ${phase}: ${phase === 1 ? 'there is room for' : 'has set aside'} ${state} MB`);
    return phase === 1 ? CONTINUE : APPROVE;
  }

  override $outcome({ kind, approved, state }: Outcome): void {
    this.#megabytes = typeof state === 'number' ? state : 0;
    if (kind === 'state') this.say(`${approved ? 'now runs' : 'stays'} with ${this.#megabytes} MB`);
  }

  get_state(): number[] {
    return [this.#megabytes];
  }

  async set_state(items: AsyncIterable<number>): Promise<void> {
    for await (const megabytes of items) this.#megabytes = megabytes;
  }

  protected say(line: string): void {
    console.log(line);
  }
}
