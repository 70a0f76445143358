import { Queue } from '../../../orb/async/queue.js';

/**
 * Runs an endpoint's commands in order, in a microtask.
 *
 * A microtask starts only when the stack is empty. So no command runs in the middle of a protocol step, even if an
 * upcall of that step issued it, and no upcall runs in the middle of the code that issued a command.
 */
export class CommandQueue {
  readonly #commands = new Queue<() => void>();
  readonly #onError: (error: unknown) => void;
  #scheduled = false;
  #closed = false;

  constructor(onError: (error: unknown) => void) {
    this.#onError = onError;
  }

  add(command: () => void): void {
    if (this.#closed) return;
    this.#commands.push(command);
    if (!this.#scheduled) void Promise.resolve().then(this.#runAll);
    this.#scheduled = true;
  }

  /** Drops the commands that have not run, and all later ones. */
  close(): void {
    this.#closed = true;
    this.#commands.drain();
  }

  readonly #runAll = (): void => {
    for (let command = this.#commands.shift(); command; command = this.#commands.shift()) {
      try {
        command();
      } catch (error) {
        this.#onError(error);
      }
    }
    this.#scheduled = false;
  };
}
