import { MiB } from '../../orb/limits.js';
import { serverMessages, type Batch } from '../../orb/protocol/client-messages.js';
import type { GroupChannel } from '../gcs/endpoint.js';
import { REQUEST_OVERHEAD_BYTES, type ClientChannel } from './client-handler.js';
import type { Executor } from './executor.js';
import type { ReplySink } from './reply-router.js';
import type { StateMachine } from './state-machine.js';
import type { ViewContext } from './view-context.js';

export interface ReadHandlerDeps {
  readonly machine: StateMachine;
  readonly executor: Executor;
  /** The view that the servant has reached. */
  readonly viewContext: () => ViewContext | undefined;
  readonly channel: Pick<GroupChannel, 'whenCurrent'>;
}

interface Read {
  readonly caller: ClientChannel;
  readonly batch: Batch;
  readonly local: boolean;
  readonly bytes: number;
}

const MAX_WAITING_BYTES = 64 * MiB;

/** Handles point-to-point reads. Each runs between ordered calls, once the member has confirmed that it is current. */
export class ReadHandler {
  readonly #deps: ReadHandlerDeps;
  readonly #waiting = new Set<Read>();
  #waitingBytes = 0;
  /**
   * Reads that came since the last `whenCurrent`. Only one of those is pending at a time, which bounds the channel's
   * queue.
   */
  #unconfirmed: Read[] = [];
  #asking = false;

  constructor(deps: ReadHandlerDeps) {
    this.#deps = deps;
  }

  accept(caller: ClientChannel, batch: Batch, local: boolean, frameBytes: number): void {
    if (this.#waitingBytes > MAX_WAITING_BYTES) return redirect(caller, batch, 0, 'the member is overloaded');
    const read = { caller, batch, local, bytes: frameBytes + REQUEST_OVERHEAD_BYTES };
    this.#waiting.add(read);
    this.#waitingBytes += read.bytes;
    if (local) return this.#queue(read);
    this.#unconfirmed.push(read);
    this.#ask();
  }

  redirectAll(reason: string, { keepLocal }: { keepLocal: boolean }): void {
    this.#unconfirmed = [];
    for (const read of [...this.#waiting]) {
      if (!(read.local && keepLocal) && this.#claim(read)) redirect(read.caller, read.batch, 0, reason);
    }
  }

  #ask(): void {
    if (this.#asking || this.#unconfirmed.length === 0) return;
    const reads = this.#unconfirmed.splice(0);
    this.#asking = true;
    this.#deps.channel.whenCurrent(() => {
      for (const read of reads) this.#queue(read);
      this.#asking = false;
      this.#ask();
    });
  }

  #queue(read: Read): void {
    const { machine, executor } = this.#deps;
    const { caller, batch } = read;
    const run = async (): Promise<void> => {
      if (!this.#claim(read)) return;
      const viewContext = this.#deps.viewContext();
      const sink: ReplySink = { send: (message) => caller.send(serverMessages.encode(message)) };
      const ran = viewContext ? await machine.read(batch, viewContext, sink, () => caller.backpressured) : 0;
      if (ran < batch.bodies.length)
        redirect(caller, batch, ran, 'the member is joining or stopping, or this caller does not read its replies');
    };
    executor.push({ bytes: 0, outOfOrder: read.local, run });
  }

  #claim(read: Read): boolean {
    if (!this.#waiting.delete(read)) return false;
    this.#waitingBytes -= read.bytes;
    return true;
  }
}

export function redirect(caller: ClientChannel, { first, bodies }: Batch, from: number, reason: string): void {
  caller.send(serverMessages.encode({ kind: 'redirected', first: first + from, length: bodies.length - from, reason }));
}
