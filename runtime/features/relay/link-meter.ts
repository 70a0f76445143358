import type { LinkQuality } from '../../gcs/peers/protocol.js';
import { HEARTBEATS_TO_SUSPECT } from '../../gcs/timing.js';
import { PROBES_JUDGED, type Qos } from './qos.js';

/** Half of the way to a suspicion, so that the other half is left for a relay to take over. */
const SILENT_BEATS = HEARTBEATS_TO_SUSPECT / 2;
const CLOSED_BEATS = 2;

/**
 * Holds one direct link against the QoS, with a probe for each heartbeat. Silence counts at once, since the group stands
 * still meanwhile. All else must last for the debounce time.
 */
export class LinkMeter {
  /** Of the last probe that came back. */
  roundTripMs: number | undefined;
  readonly #qos: Qos;
  readonly #debounceBeats: number;
  /** When each probe was sent that may still come back in time. */
  #awaited: number[] = [];
  /** Whether each of the last probes did. */
  #timely: boolean[] = [];
  #silentBeats = 0;
  #down = false;
  #trusted = true;
  #condemned = false;
  #wasFailing = false;
  /** For how long it has been as `wasFailing` says. Counted, so that a process whose loop was blocked blames nobody. */
  #steadyBeats = 0;

  constructor(qos: Qos, heartbeatMs: number) {
    this.#qos = qos;
    this.#debounceBeats = Math.ceil(qos.debounceMs / heartbeatMs);
  }

  get quality(): LinkQuality {
    if (this.#down) return 'down';
    if (this.#trusted) return 'good';
    return this.#failing ? 'poor' : 'recovering';
  }

  /** It has been bad for the debounce time, and is bad now. */
  get failed(): boolean {
    return this.#condemned && this.#failing;
  }

  /** It has been bad for the debounce time, and not good for as long since. */
  get condemned(): boolean {
    return this.#condemned;
  }

  /** A new link is trusted before it has shown anything. This one has. */
  get proven(): boolean {
    return !this.#condemned && !this.#failing && this.#timely.at(-1) === true;
  }

  onProbe(sentAt: number): void {
    this.#awaited.push(sentAt);
  }

  onEcho(sentAt: number, now: number): void {
    this.roundTripMs = now - sentAt;
    this.#silentBeats = 0;
    this.#down = false;
    const index = this.#awaited.indexOf(sentAt);
    if (index < 0) return;
    this.#awaited.splice(index, 1);
    this.#note(this.roundTripMs <= this.#qos.roundTripMs);
  }

  markDown(): void {
    this.#down = true;
    this.#trusted = false;
  }

  beat(now: number, connected: boolean): void {
    while (now - (this.#awaited[0] ?? now) > this.#qos.roundTripMs) {
      this.#awaited.shift();
      this.#note(false);
    }
    if (++this.#silentBeats >= (connected ? SILENT_BEATS : CLOSED_BEATS)) this.markDown();
    const failing = this.#failing;
    this.#steadyBeats = failing === this.#wasFailing ? this.#steadyBeats + 1 : 0;
    this.#wasFailing = failing;
    if (this.#steadyBeats < this.#debounceBeats) return;
    this.#condemned = failing;
    this.#trusted = !failing;
  }

  get #failing(): boolean {
    return this.#down || this.#timely.filter((timely) => !timely).length > this.#qos.omissions;
  }

  #note(timely: boolean): void {
    this.#timely = [...this.#timely, timely].slice(-PROBES_JUDGED);
  }
}
