import { Queue } from '../../orb/async/queue.js';
import { deferred, type Deferred } from '../../orb/async/waiting.js';
import { MARSHAL, messageOf } from '../../orb/exceptions.js';
import type { TransferProgress } from '../../orb/protocol/member-report.js';
import type { FrameParts } from '../../orb/transport/framing.js';
import type { Executor } from './executor.js';
import type { FlowControl } from './flow-control.js';
import type { ReplicaMessage, StateRecord } from './protocol.js';
import { installSnapshot, snapshotFragments, type Fragment, type StateSink } from './snapshot.js';

/** Fragments that a donor may send ahead of the joiner's set_state. */
const WINDOW_FRAGMENTS = 8;

export interface TransferDeps extends StateSink {
  readonly executor: Executor;
  readonly flowControl: FlowControl;
  readonly send: (receiver: string, note: ReplicaMessage, payload?: FrameParts) => void;
  readonly refuse: (joiner: string, reason: string) => void;
}

/** Moves a replica's state to a joiner, or takes it from a donor, as one task among the replica's calls. */
export class StateTransfer {
  /** The replica is running no calls, because its state is on its way out. */
  donating = false;
  /** The replica has begun to take its state from a donor. */
  taken = false;
  #progress: { -readonly [K in keyof TransferProgress]: TransferProgress[K] } | undefined;
  readonly #deps: TransferDeps;
  #donation: SnapshotSender | undefined;
  /** A donor's first fragments may overtake the sponsor's news of the transfer. */
  readonly #early: Parameters<StateTransfer['receive']>[] = [];
  #intake: { readonly donor: string; readonly fragments: SnapshotReceiver } | undefined;

  constructor(deps: TransferDeps) {
    this.#deps = deps;
  }

  /** Of the transfer under way. */
  get progress(): TransferProgress | undefined {
    return this.#progress;
  }

  /** `records` is called when the transfer's turn has come. */
  give(joiner: string, records: () => Iterable<StateRecord>): void {
    const { executor, flowControl, servant, send, refuse } = this.#deps;
    const donation = new SnapshotSender(joiner);
    const stream = async (): Promise<void> => {
      this.donating = true;
      this.#progress = { direction: 'out', items: 0, bytes: 0, total: 0 };
      try {
        await donation.stream(snapshotFragments(records(), servant), ({ items, total = 0, ...rest }) => {
          const sizes = items.map(({ length }) => length);
          send(joiner, { kind: 'fragment', ...rest, sizes, total }, items);
          sizes.forEach(this.#onItem);
          if (this.#progress) this.#progress.total = total;
          return executor.yieldIfDue();
        });
      } catch (error) {
        refuse(joiner, `the donor's ${messageOf(error)}`);
      }
      this.donating = false;
      this.#progress = undefined;
    };
    this.#donation = donation;
    executor.push({ bytes: 0, run: () => flowControl.exempt(stream) });
  }

  stopGiving(): void {
    this.#donation?.cancel();
    this.#donation = undefined;
  }

  /** `caughtUp` fires once the calls that came during the transfer have run too. */
  take(donor: string, progressed: () => void, caughtUp: () => void): void {
    const { executor, flowControl, send } = this.#deps;
    const fragments = new SnapshotReceiver(() => {
      send(donor, { kind: 'credit' });
      progressed();
    });
    const run = async (): Promise<void> => {
      await flowControl.exempt(() => installSnapshot(fragments.next, { ...this.#deps, took: this.#onItem }));
      this.#intake = this.#progress = undefined;
      executor.push({ bytes: 0, run: caughtUp });
    };
    this.taken = true;
    this.#progress = { direction: 'in', items: 0, bytes: 0, total: 0 };
    this.#intake = { donor, fragments };
    executor.push({ bytes: 0, run });
    for (const early of this.#early.splice(0)) this.receive(...early);
  }

  stopTaking(reason: string): void {
    this.#intake?.fragments.interrupt(reason);
  }

  receive(sender: string, note: Extract<ReplicaMessage, { kind: 'fragment' | 'credit' }>, payload: Uint8Array): void {
    if (note.kind === 'fragment' && !this.taken && this.#early.length < WINDOW_FRAGMENTS)
      this.#early.push([sender, note, payload]);
    if (note.kind === 'fragment' && sender === this.#intake?.donor) {
      let end = 0;
      const items = note.sizes.map((size) => payload.subarray(end, (end += size)));
      if (end !== payload.length) throw new MARSHAL('a fragment of state is not as long as its items');
      if (this.#progress) this.#progress.total = note.total;
      this.#intake.fragments.onFragment({ records: note.records, items, last: note.last });
    }
    if (note.kind === 'credit' && sender === this.#donation?.joiner) this.#donation.onCredit();
  }

  readonly #onItem = (bytes: number): void => {
    if (!this.#progress) return;
    this.#progress.items++;
    this.#progress.bytes += bytes;
  };
}

/** The donor's side of one state transfer. */
class SnapshotSender {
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
class SnapshotReceiver {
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
