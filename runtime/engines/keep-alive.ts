import { Backoff } from '../../orb/async/backoff.js';
import type { Timer } from '../../orb/environment/environment.js';
import { systemClock, systemRandomness } from '../../orb/environment/system-environment.js';
import { messageOf } from '../../orb/exceptions.js';
import type { EventLogger } from '../../orb/log-events.js';
import type { EngineUrl } from './engine-url.js';

/** Leaves time for two renewals to fail. */
const RENEWALS_PER_LIFE = 4;
const LONGEST_PERIOD_MS = 2500;
const RETRY = { firstMs: 250, maxMs: 250 };

interface KeptKey {
  readonly renew: () => Promise<string>;
  readonly onCreated: () => void;
  version?: string;
}

/** Renews the keys of `keepAlive`. A key counts as created when its version is new, so a lost reply loses no event. */
export class KeepAlive {
  readonly #url: EngineUrl;
  readonly #logger: EventLogger;
  readonly #keys: KeptKey[] = [];
  readonly #backoff = new Backoff(systemRandomness, RETRY);
  #timer: Timer | undefined;
  #renewing = false;
  #failing = false;
  #stopped = false;

  constructor(url: EngineUrl, logger: EventLogger) {
    this.#url = url;
    this.#logger = logger;
  }

  /** `renew` creates the key if it is absent, extends its lifetime, and returns its version. */
  keep(renew: () => Promise<string>, onCreated: () => void): void {
    this.#keys.push({ renew, onCreated });
    this.renewNow();
  }

  renewNow(): void {
    if (this.#renewing || this.#stopped || this.#keys.length === 0) return;
    this.#timer?.cancel();
    this.#renewing = true;
    void this.#renewAll().then((delayMs) => {
      this.#renewing = false;
      if (!this.#stopped) this.#timer = systemClock.after(delayMs, () => this.renewNow());
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#timer?.cancel();
  }

  async #renewAll(): Promise<number> {
    try {
      for (const key of this.#keys) {
        const before = key.version;
        key.version = await key.renew();
        if (key.version !== before && !this.#stopped) key.onCreated();
      }
      if (this.#failing)
        this.#logger.info({ event: 'engine.reachable', engine: this.#url.label }, 'the engine answers again');
      this.#failing = false;
      return Math.min(this.#url.livenessMs / RENEWALS_PER_LIFE, LONGEST_PERIOD_MS);
    } catch (error) {
      if (!this.#failing && !this.#stopped) {
        this.#logger.warn(
          { event: 'engine.unreachable', reason: messageOf(error) },
          'cannot tell the engine that this process is alive',
        );
      }
      this.#failing = true;
      return this.#backoff.nextDelayMs();
    }
  }
}
