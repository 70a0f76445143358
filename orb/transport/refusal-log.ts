import type { Environment } from '../environment/environment.js';
import type { LogFields } from '../log-events.js';

const PERIOD_MS = 10_000;
const MAX_LINES = 100;

/** Logs each distinct refusal once in a period, so that a refused peer cannot fill the log. */
export class RefusalLog {
  readonly #environment: Pick<Environment, 'clock' | 'logger'>;
  readonly #logged = new Set<string>();
  #since = -Infinity;

  constructor(environment: Pick<Environment, 'clock' | 'logger'>) {
    this.#environment = environment;
  }

  warn(fields: LogFields, message: string): void {
    const { clock, logger } = this.#environment;
    if (clock.now() - this.#since >= PERIOD_MS) {
      this.#since = clock.now();
      this.#logged.clear();
    }
    const line = message + JSON.stringify(fields);
    if (this.#logged.has(line) || this.#logged.size >= MAX_LINES) return;
    this.#logged.add(line);
    logger.warn(fields, message);
  }
}
