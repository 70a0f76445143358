import { MiB } from '../../../orb/limits.js';

const WINDOW_BYTES = 8 * MiB;
const WINDOW_CASTS = 1024;

/** Flow control: counts the casts that this member has sent in a view and has not yet delivered. */
export class CastWindow {
  #bytes = 0;
  #casts = 0;

  /** More casts should wait. */
  get full(): boolean {
    return this.#bytes >= WINDOW_BYTES || this.#casts >= WINDOW_CASTS;
  }

  add(payload: Uint8Array): void {
    this.#bytes += payload.length;
    this.#casts++;
  }

  remove(payload: Uint8Array): void {
    this.#bytes -= payload.length;
    this.#casts--;
  }
}
