import type { LinkQuality } from '../../gcs/peers/protocol.js';
import { HEARTBEATS_TO_SUSPECT } from '../../gcs/timing.js';
import { PROBES_JUDGED, type Qos } from './qos.js';

/** Half of the failure timeout, which leaves the other half for a relay to take over. */
const SILENT_BEATS = HEARTBEATS_TO_SUSPECT / 2;
const CLOSED_BEATS = 2;

/**
 * Measures one direct link against the QoS, with one probe for each heartbeat. Silence counts at once, because it
 * stalls the group. Any other change must last for the debounce time.
 */
export class LinkMeter {
  /** The round trip of the last answered probe. */
  roundTripMs: number | undefined;
  readonly #qos: Qos;
  readonly #debounceBeats: number;
  /** The send times of the probes that may still be answered in time. */
  #awaited: number[] = [];
  /** Whether each of the latest probes was answered in time. */
  #timely: boolean[] = [];
  #silentBeats = 0;
  #down = false;
  #trusted = true;
  #markedBad = false;
  #wasFailing = false;
  /**
   * For how many heartbeats `#wasFailing` has been unchanged. Counted, not timed, so that a blocked event loop does not
   * count against the link.
   */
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

  /** The link has been bad for the debounce time, and is bad now. */
  get failed(): boolean {
    return this.#markedBad && this.#failing;
  }

  /** The link has been bad for the debounce time, and has not been good for that long since. */
  get markedBad(): boolean {
    return this.#markedBad;
  }

  /** The link is good, and its last probe was answered in time. A new link is trusted even without that. */
  get proven(): boolean {
    return !this.#markedBad && !this.#failing && this.#timely.at(-1) === true;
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
    this.#markedBad = failing;
    this.#trusted = !failing;
  }

  get #failing(): boolean {
    return this.#down || this.#timely.filter((timely) => !timely).length > this.#qos.omissions;
  }

  #note(timely: boolean): void {
    this.#timely = [...this.#timely, timely].slice(-PROBES_JUDGED);
  }
}
