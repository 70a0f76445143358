import { Queue } from '../../orb/async/queue.js';
import { Signal } from '../../orb/async/signal.js';
import { MARSHAL, messageOf } from '../../orb/exceptions.js';
import type { Member } from '../../orb/object/view.js';
import type { TransferProgress } from '../../orb/protocol/member-report.js';
import type { FrameParts } from '../../orb/transport/framing.js';
import type { OfKind } from '../../orb/wire/message.js';
import { donorFor } from '../gcs/donor.js';
import type { GroupChannel, JoinControl } from '../gcs/endpoint.js';
import type { GroupMember } from '../gcs/view.js';
import type { Executor } from './executor.js';
import type { FlowControl } from './flow-control.js';
import { casts, replicaMessages, type Cast, type ReplicaMessage, type StateRecord } from './protocol.js';
import { installSnapshot, snapshotFragments, type Fragment, type StateSink } from './snapshot.js';

/** Fragments that a donor may send ahead of the joiner's set_state. */
const WINDOW_FRAGMENTS = 8;

export interface StateTransferDeps extends StateSink {
  readonly executor: Executor;
  readonly flowControl: FlowControl;
  readonly endpoint: GroupChannel & Pick<JoinControl, 'refuse'>;
}

/**
 * Moves a snapshot from a donor to a joiner, as one task among each replica's calls.
 *
 * The joiner's sponsor casts a `transfer`. The snapshot is of the state at that position in the order.
 */
export class StateTransfer {
  /** At a joiner: the member that brings it in. */
  sponsorId = '';
  /** At a sponsor: the joiner that it is bringing in. */
  joiner: Member | undefined;
  /** The replica runs no calls, because it is sending its state. */
  sending = false;
  /** The replica has begun to replace its servant's state with a donor's. */
  installStarted = false;
  #progress: { -readonly [K in keyof TransferProgress]: TransferProgress[K] } | undefined;
  readonly #deps: StateTransferDeps;
  #outgoing: SnapshotSender | undefined;
  /** A donor's first fragments may overtake the `transfer` that the sponsor forwards. */
  readonly #early: Parameters<StateTransfer['receive']>[] = [];
  #incoming: { readonly donor: string; readonly fragments: SnapshotReceiver } | undefined;

  constructor(deps: StateTransferDeps) {
    this.#deps = deps;
  }

  /** Undefined unless a transfer is running. */
  get progress(): TransferProgress | undefined {
    return this.#progress;
  }

  /** At the sponsor: marks the position of the snapshot, and picks its donor from `candidates`. */
  announce({ id, address, schema, labels }: Omit<GroupMember, 'since'>, candidates: readonly Member[]): void {
    const { endpoint } = this.#deps;
    const donor = donorFor(labels.zone, candidates);
    const donors = donor === undefined || donor === endpoint.self.id ? [] : [donor];
    this.joiner = { id, address };
    endpoint.cast(casts.encode({ kind: 'transfer', joiner: id, address, schema, donors }), false);
  }

  /** At the sponsor: the joiner has entered the view, or has failed. */
  announceEnd(): void {
    this.joiner = undefined;
    this.stopSending();
    const cast = casts.encode({ kind: 'transfer', joiner: '', address: '', schema: '', donors: [] });
    this.#deps.endpoint.cast(cast, false);
  }

  isDonor({ joiner, donors: [donor] }: OfKind<Cast, 'transfer'>): boolean {
    return donor === undefined ? joiner === this.joiner?.id : donor === this.#deps.endpoint.self.id;
  }

  /** At the donor. `records` is called when the executor reaches the transfer. */
  sendSnapshot(joiner: string, records: () => Iterable<StateRecord>): void {
    const { executor, flowControl, servant, endpoint } = this.#deps;
    const outgoing = new SnapshotSender(joiner);
    const stream = async (): Promise<void> => {
      this.sending = true;
      this.#progress = { direction: 'out', items: 0, bytes: 0, total: 0 };
      try {
        await outgoing.stream(snapshotFragments(records(), servant), ({ items, total = 0, ...rest }) => {
          const sizes = items.map(({ length }) => length);
          this.#send(joiner, { kind: 'fragment', ...rest, sizes, total }, items);
          sizes.forEach(this.#onItem);
          if (this.#progress) this.#progress.total = total;
          return executor.yieldIfDue();
        });
      } catch (error) {
        endpoint.refuse(joiner, `the donor's ${messageOf(error)}`);
      }
      this.sending = false;
      this.#progress = undefined;
    };
    this.#outgoing = outgoing;
    executor.push({ bytes: 0, run: () => flowControl.exempt(stream) });
  }

  stopSending(): void {
    this.#outgoing?.cancel();
    this.#outgoing = undefined;
  }

  /** At the joiner. `caughtUp` is called once the calls that were delivered during the transfer have run too. */
  receiveSnapshot(donor: string, progressed: () => void, caughtUp: () => void): void {
    const { executor, flowControl } = this.#deps;
    const fragments = new SnapshotReceiver(() => {
      this.#send(donor, { kind: 'credit' });
      progressed();
    });
    const run = async (): Promise<void> => {
      await flowControl.exempt(() => installSnapshot(fragments.next, { ...this.#deps, onItem: this.#onItem }));
      this.#incoming = this.#progress = undefined;
      executor.push({ bytes: 0, run: caughtUp });
    };
    this.installStarted = true;
    this.#progress = { direction: 'in', items: 0, bytes: 0, total: 0 };
    this.#incoming = { donor, fragments };
    executor.push({ bytes: 0, run });
    for (const early of this.#early.splice(0)) this.receive(...early);
  }

  stopReceiving(reason: string): void {
    this.#incoming?.fragments.interrupt(reason);
  }

  receive(
    sender: string,
    message: Extract<ReplicaMessage, { kind: 'fragment' | 'credit' }>,
    payload: Uint8Array,
  ): void {
    if (message.kind === 'fragment' && !this.installStarted && this.#early.length < WINDOW_FRAGMENTS)
      this.#early.push([sender, message, payload]);
    if (message.kind === 'fragment' && sender === this.#incoming?.donor) {
      let end = 0;
      const items = message.sizes.map((size) => payload.subarray(end, (end += size)));
      if (end !== payload.length) throw new MARSHAL('a fragment of state is not as long as its items');
      if (this.#progress) this.#progress.total = message.total;
      this.#incoming.fragments.onFragment({ records: message.records, items, last: message.last });
    }
    if (message.kind === 'credit' && sender === this.#outgoing?.joiner) this.#outgoing.onCredit();
  }

  #send(receiver: string, message: ReplicaMessage, payload: FrameParts = []): void {
    this.#deps.endpoint.send(receiver, [replicaMessages.encode(message), ...payload]);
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
  readonly #changed = new Signal();

  constructor(joiner: string) {
    this.joiner = joiner;
  }

  /** Returns as soon as the transfer is cancelled, even if get_state is stuck. */
  async stream(
    fragments: AsyncGenerator<Fragment>,
    send: (fragment: Fragment) => Promise<void> | undefined,
  ): Promise<void> {
    let step: Promise<IteratorResult<Fragment>> | undefined;
    while (!this.#cancelled) {
      const changed = this.#changed.next();
      if (this.#credit > 0) step ??= fragments.next();
      const result = await Promise.race(step ? [step, changed] : [changed]);
      if (!result) continue;
      if (result.done) return;
      step = undefined;
      this.#credit--;
      await send(result.value);
    }
    // The transfer was cancelled, so the result of a get_state that is still running is ignored.
    Promise.allSettled([step, fragments.return(undefined)]).catch(() => undefined);
  }

  onCredit(): void {
    this.#credit++;
    this.#changed.notify();
  }

  cancel(): void {
    this.#cancelled = true;
    this.#changed.notify();
  }
}

/** The joiner's side of one state transfer. */
class SnapshotReceiver {
  readonly #fragments = new Queue<Fragment>();
  readonly #onConsumed: () => void;
  readonly #changed = new Signal();
  #interruption: Error | undefined;

  constructor(onConsumed: () => void) {
    this.#onConsumed = onConsumed;
  }

  onFragment(fragment: Fragment): void {
    if (this.#fragments.length > WINDOW_FRAGMENTS)
      this.interrupt('the donor sent more fragments than the joiner had allowed');
    else this.#fragments.push(fragment);
    this.#changed.notify();
  }

  interrupt(reason: string): void {
    this.#interruption = new Error(`the state transfer was interrupted: ${reason}`);
    this.#changed.notify();
  }

  readonly next = async (): Promise<Fragment> => {
    for (;;) {
      if (this.#interruption) throw this.#interruption;
      const fragment = this.#fragments.shift();
      if (fragment) {
        this.#onConsumed();
        return fragment;
      }
      await this.#changed.next();
    }
  };
}
