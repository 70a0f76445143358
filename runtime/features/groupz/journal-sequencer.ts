import { Backoff } from '../../../orb/async/backoff.js';
import { Queue } from '../../../orb/async/queue.js';
import type { Timer } from '../../../orb/environment/environment.js';
import { messageOf } from '../../../orb/exceptions.js';
import { MAX_FRAME_BYTES } from '../../../orb/limits.js';
import { FrameAssembler, toPackets, type FrameParts } from '../../../orb/transport/framing.js';
import { double, frames, kind, payloadOf, safeInt, text } from '../../../orb/wire/message.js';
import type { CoordinationStore, Journal } from '../../engines/coordination-store.js';
import type { Sequence, Sequencer, SequencerFactory } from '../../gcs/order/sequencer.js';
import { processOf } from '../../gcs/peers/protocol.js';
import type { Port } from '../../gcs/port.js';
import { DigestLog } from './digest-log.js';

/** A node is this header, and then the next piece of its sender's stream of casts. The kind is the format's version. */
const nodeHeader = frames({ first: kind(1, { sender: [1, text], number: [2, safeInt], time: [3, double] }) });

const NODE_BYTES = 500 * 1024;
const RETRY = { firstMs: 50, maxMs: 50 };
/** ZooKeeper numbers 2^31 nodes of a journal, and members of the first release can read only 2^30. */
const NODES_PER_VIEW = 2 ** 29;
/** Each rank waits for this many more nodes, so that only one member proposes the next view. */
const NODES_PER_RANK = 2 ** 16;

type JournalStore = NonNullable<CoordinationStore['journals']>;

/**
 * GroupZ: ZooKeeper orders the casts, as the sequential nodes of one journal for each view.
 *
 * A member appends one node at a time, and the casts that it submits meanwhile go into the next node. That batches the
 * casts and, together with the `CastWindow`, provides flow control. An append whose outcome is unknown is repeated:
 * each node carries a sequence number from its sender, and readers skip duplicates.
 */
class JournalSequencer implements Sequencer {
  problem: string | undefined;
  nearlyFull = false;
  readonly ackCheck: DigestLog;
  readonly #port: Port;
  readonly #changed: () => void;
  readonly #journal: Journal;
  readonly #streams: ReadonlyMap<string, { next: number; readonly casts: FrameAssembler }>;
  /** At rank 0: the nodes not yet deleted, each with the position of the last cast that it completed. */
  readonly #nodes = new Queue<{ readonly node: number; readonly position: number }>();
  readonly #trims: boolean;
  readonly #nearlyFullAt: number;
  #waiting: FrameParts[] = [];
  readonly #pieces = new Queue<Uint8Array>();
  #stable = 0;
  #sent = 0;
  #sending = false;
  readonly #backoff: Backoff;
  #retry: Timer | undefined;
  /** Why the journal cannot be read now, and why the last node could not be added. */
  readonly #problems: { reading?: string | undefined; writing?: string | undefined } = {};
  #problemTimer: Timer | undefined;
  #stopped = false;

  constructor(journals: JournalStore, port: Port, sequence: Sequence, changed: () => void) {
    const { groupId, view, self } = port;
    const oldest = view.members[0]?.id ?? self;
    this.#port = port;
    this.#backoff = new Backoff(port.environment.random, RETRY);
    this.ackCheck = new DigestLog(sequence);
    this.#changed = changed;
    this.#trims = oldest === self;
    this.#nearlyFullAt = NODES_PER_VIEW + NODES_PER_RANK * view.members.findIndex(({ id }) => id === self);
    this.#streams = new Map(view.members.map(({ id }) => [id, { next: 0, casts: new FrameAssembler() }]));
    this.#journal = journals.open(`${groupId} ${view.id} ${oldest}`, {
      onNode: (node, data) => this.#onNode(node, data),
      onProblem: (reason) => this.#onProblem('reading', reason),
    });
  }

  submit(payload: Uint8Array): void {
    this.#waiting.push([payload]);
    if (this.#sending) return;
    this.#sending = true;
    this.#port.environment.clock.defer(() => this.#sendNext());
  }

  onStable(position: number): void {
    this.ackCheck.onStable(position);
    this.#stable = position;
    this.#trim();
  }

  stop(viewEnded: boolean): void {
    this.#stopped = true;
    this.#retry?.cancel();
    this.#problemTimer?.cancel();
    this.#journal.close(viewEnded);
  }

  #trim(): void {
    let last: number | undefined;
    while ((this.#nodes.at(0)?.position ?? Infinity) <= this.#stable) last = this.#nodes.shift()?.node;
    if (last !== undefined && !this.#stopped) this.#journal.trim(last);
  }

  #sendNext(): void {
    if (this.#pieces.length === 0)
      for (const piece of toPackets(this.#waiting.splice(0), NODE_BYTES)) this.#pieces.push(piece);
    const piece = this.#pieces.at(0);
    this.#sending = piece !== undefined;
    if (!piece || this.#stopped) return;
    const { self, environment, groupClock } = this.#port;
    const header = nodeHeader.encode({
      kind: 'first',
      sender: self,
      number: this.#sent,
      time: groupClock.now(),
    });
    this.#journal.append(Buffer.concat([header, piece])).then(
      () => {
        this.#pieces.shift();
        this.#sent++;
        this.#onProblem('writing', undefined);
        this.#sendNext();
      },
      (error: unknown) => {
        this.#onProblem('writing', messageOf(error));
        if (!this.#stopped) this.#retry = environment.clock.after(this.#backoff.nextDelayMs(), () => this.#sendNext());
      },
    );
  }

  #onNode(node: number, data: Uint8Array): void {
    if (this.#stopped) return;
    if (node >= this.#nearlyFullAt && !this.nearlyFull) {
      this.nearlyFull = true;
      this.#port.environment.clock.defer(() => {
        if (!this.#stopped) this.#changed();
      });
    }
    try {
      const { sender, number, time } = nodeHeader.decode(data);
      const stream = this.#streams.get(sender);
      if (stream?.next !== number) return;
      stream.next++;
      stream.casts.add(payloadOf(data));
      for (let cast = stream.casts.next(MAX_FRAME_BYTES); cast; cast = stream.casts.next(MAX_FRAME_BYTES)) {
        const position = this.ackCheck.append(sender, cast, time);
        if (this.#trims) this.#nodes.push({ node, position });
      }
      // If the other members had already acknowledged a cast, it became stable before its node was recorded.
      this.#trim();
    } catch (error) {
      this.#port.environment.logger.warn(
        { event: 'groupz.node-damaged', group: this.#port.groupName, err: error },
        'skipped a damaged node of the GroupZ journal',
      );
    }
  }

  /**
   * Reports a problem only after it has lasted for the failure timeout, which gives ZooKeeper time to elect a new
   * leader.
   */
  #onProblem(activity: 'reading' | 'writing', cause: string | undefined): void {
    this.#problems[activity] = cause;
    const reason = this.#problems.reading ?? this.#problems.writing;
    const report = (): void => {
      this.problem = reason;
      this.#changed();
    };
    if (this.#stopped) return;
    if (reason !== undefined) {
      this.#problemTimer ??= this.#port.environment.clock.after(this.#port.timing.failureTimeoutMs, report);
      return;
    }
    this.#problemTimer?.cancel();
    this.#problemTimer = undefined;
    if (this.problem !== undefined) report();
  }
}

export function journalSequencer(journals: JournalStore): SequencerFactory {
  return (port, sequence, changed) => new JournalSequencer(journals, port, sequence, changed);
}

/** The process of rank 0 in the journal's view. Once that process has ended, no member uses the journal. */
export function keeperOf(journal: string): string {
  return processOf(journal.slice(journal.lastIndexOf(' ') + 1));
}
