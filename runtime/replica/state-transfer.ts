import { Queue } from '../../orb/queue.js';
import { deferred, type Deferred } from '../../orb/waiting.js';
import type { Fragment } from './state-stream.js';

/** Fragments that a donor may send ahead of the joiner's set_state. */
const WINDOW_FRAGMENTS = 16;

/** The donor's side of one state transfer. */
export class Donation {
  readonly joiner: string;
  #credit = WINDOW_FRAGMENTS;
  #cancelled = false;
  #wake: () => void = () => undefined;

  constructor(joiner: string) {
    this.joiner = joiner;
  }

  /** Returns as soon as the donation is cancelled, even if get_state is stuck. */
  async stream(
    fragments: AsyncGenerator<Fragment>,
    send: (fragment: Fragment) => Promise<void> | undefined,
  ): Promise<void> {
    let step: Promise<IteratorResult<Fragment>> | undefined;
    while (!this.#cancelled) {
      const woken = deferred<undefined>();
      this.#wake = () => woken.resolve(undefined);
      if (this.#credit > 0) step ??= fragments.next();
      const result = await Promise.race(step ? [step, woken.promise] : [woken.promise]);
      if (!result) continue;
      if (result.done) return;
      step = undefined;
      this.#credit--;
      await send(result.value);
    }
    // Nobody is left to hear how a get_state that is still running ends.
    Promise.allSettled([step, fragments.return(undefined)]).catch(() => undefined);
  }

  onCredit(): void {
    this.#credit++;
    this.#wake();
  }

  cancel(): void {
    this.#cancelled = true;
    this.#wake();
  }
}

/** The joiner's side of one state transfer. */
export class Intake {
  readonly #fragments = new Queue<Fragment>();
  readonly #onTaken: () => void;
  #arrival: Deferred<void> | undefined;
  #interruption: Error | undefined;

  constructor(onTaken: () => void) {
    this.#onTaken = onTaken;
  }

  onFragment(fragment: Fragment): void {
    if (this.#fragments.length > WINDOW_FRAGMENTS) this.interrupt('the donor sent more than it was asked for');
    else this.#fragments.push(fragment);
    this.#arrival?.resolve();
  }

  interrupt(reason: string): void {
    this.#interruption = new Error(`the state transfer was interrupted: ${reason}`);
    this.#arrival?.resolve();
  }

  readonly next = async (): Promise<Fragment> => {
    for (;;) {
      if (this.#interruption) throw this.#interruption;
      const fragment = this.#fragments.shift();
      if (fragment) {
        this.#onTaken();
        return fragment;
      }
      this.#arrival = deferred();
      await this.#arrival.promise;
    }
  };
}
