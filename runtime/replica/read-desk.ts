import { notices, type Batch } from '../../orb/calls/protocol.js';
import { MiB } from '../../orb/limits.js';
import type { Executor } from './executor.js';
import { REQUEST_OVERHEAD_BYTES, type Caller } from './reception.js';
import type { Outlet } from './reply-relay.js';
import type { Scene, StateMachine } from './state-machine.js';

export interface ReadDeskSetting {
  readonly machine: StateMachine;
  readonly executor: Executor;
  /** The view that the servant has reached. */
  readonly scene: () => Scene | undefined;
  readonly whenCurrent: (callback: () => void) => void;
}

interface Read {
  readonly caller: Caller;
  readonly batch: Batch;
  readonly local: boolean;
  readonly bytes: number;
}

const MAX_WAITING_BYTES = 64 * MiB;

/** Takes point-to-point reads, and runs each between ordered calls once the member is known to be current. */
export class ReadDesk {
  readonly #setting: ReadDeskSetting;
  readonly #waiting = new Set<Read>();
  #waitingBytes = 0;
  /** Reads that came since the toolkit was last asked. It is asked once at a time, so its own queue stays short. */
  #unfenced: Read[] = [];
  #asking = false;

  constructor(setting: ReadDeskSetting) {
    this.#setting = setting;
  }

  accept(caller: Caller, batch: Batch, local: boolean, frameBytes: number): void {
    if (this.#waitingBytes > MAX_WAITING_BYTES) return bounce(caller, batch, 0, 'it is overloaded');
    const read = { caller, batch, local, bytes: frameBytes + REQUEST_OVERHEAD_BYTES };
    this.#waiting.add(read);
    this.#waitingBytes += read.bytes;
    if (local) return this.#queue(read);
    this.#unfenced.push(read);
    this.#ask();
  }

  bounceAll(reason: string, { keepLocal }: { keepLocal: boolean }): void {
    this.#unfenced = [];
    for (const read of [...this.#waiting]) {
      if (!(read.local && keepLocal) && this.#claim(read)) bounce(read.caller, read.batch, 0, reason);
    }
  }

  #ask(): void {
    if (this.#asking || this.#unfenced.length === 0) return;
    const reads = this.#unfenced.splice(0);
    this.#asking = true;
    this.#setting.whenCurrent(() => {
      for (const read of reads) this.#queue(read);
      this.#asking = false;
      if (this.#unfenced.length > 0) queueMicrotask(() => this.#ask());
    });
  }

  #queue(read: Read): void {
    const { machine, executor } = this.#setting;
    const { caller, batch } = read;
    const run = async (): Promise<void> => {
      if (!this.#claim(read)) return;
      const scene = this.#setting.scene();
      const outlet: Outlet = { send: (notice) => caller.send(notices.encode(notice)) };
      const ran = scene ? await machine.read(batch, scene, outlet, () => caller.swamped) : 0;
      if (ran < batch.bodies.length)
        bounce(caller, batch, ran, 'it is joining or stopping, or this caller does not read its replies');
    };
    executor.push({ bytes: 0, anytime: read.local, run });
  }

  #claim(read: Read): boolean {
    if (!this.#waiting.delete(read)) return false;
    this.#waitingBytes -= read.bytes;
    return true;
  }
}

export function bounce(caller: Caller, { first, bodies }: Batch, from: number, reason: string): void {
  caller.send(notices.encode({ kind: 'bounced', first: first + from, length: bodies.length - from, reason }));
}
