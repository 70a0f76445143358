import { Queue } from '../../orb/async/queue.js';
import { sleep } from '../../orb/async/waiting.js';
import type { Clock, Timer } from '../../orb/environment/environment.js';
import { BACKPRESSURE_BYTES } from '../../orb/limits.js';
import { serverMessages, type ServerMessage } from '../../orb/protocol/client-messages.js';
import type { OfKind } from '../../orb/wire/message.js';
import type { GroupChannel } from '../gcs/endpoint.js';
import type { AppliedIndex } from './applied-index.js';
import type { ClientHandler } from './client-handler.js';
import type { Executor } from './executor.js';
import { replicaMessages, type ReplicaMessage } from './protocol.js';

/** Receives the replies to one request. */
export interface ReplySink {
  /**
   * A message is `redundant` if any one member's copy is enough. A `onewayAck` says only that oneway calls have
   * started.
   */
  send(message: ServerMessage, redundant: boolean, onewayAck?: boolean): void;
  /** Call after sending replies. Returns a promise if the receiver should read them before more are produced. */
  drained?(): Promise<void> | undefined;
}

/** The sink of a replica that is catching up or replaying its log, whose replies no caller is waiting for. */
export const NOWHERE: ReplySink = { send: () => undefined };

/** Where the replies to a request go: an attachment of the member that cast the request. */
interface ReturnPath {
  readonly contact: string;
  readonly attachment: number;
  readonly position: number;
}

export interface ReplyRouterDeps {
  readonly clock: Clock;
  readonly executor: Executor;
  readonly clients: ClientHandler;
  readonly channel: Pick<GroupChannel, 'send' | 'unsent'>;
  readonly applied: AppliedIndex;
}

const HOLD_MS = 10;
const MAX_REDUNDANT_BYTES = 64 * 1024;
/** A caller that does not read can delay the group for this long, once. */
const DRAIN_MS = 2000;
const DRAIN_POLL_MS = 5;

/**
 * Returns the replies to ordered requests to their callers, through the callers' contacts.
 *
 * When one reply is enough, the contact's own reply nearly always comes first. So a redundant message is held for a
 * moment, and is dropped without being encoded if the contact's next cast shows that the contact has run the request. A
 * redundant acknowledgement of oneway calls is dropped at once; otherwise every member would send one whenever a stream
 * of oneway calls paused.
 */
export class ReplyRouter {
  /** No replies are sent, since too few members may hold a view's last calls. The replies stay in the client table. */
  muted = false;
  readonly #deps: ReplyRouterDeps;
  readonly #held = new Queue<{ readonly path: ReturnPath; readonly message: ServerMessage; readonly dueAt: number }>();
  /** The last position that each contact has run. */
  readonly #contacts = new Map<string, number>();
  #timer: Timer | undefined;

  constructor(deps: ReplyRouterDeps) {
    this.#deps = deps;
  }

  /** The members that have cast requests in this view. */
  get contacts(): Iterable<string> {
    return this.#contacts.keys();
  }

  sinkFor(path: ReturnPath, own: boolean): ReplySink {
    const { executor, clients, channel } = this.#deps;
    const backpressured = (): boolean =>
      own ? clients.backpressured(path.attachment) : channel.unsent(path.contact) > BACKPRESSURE_BYTES;
    return {
      send: (message, redundant, onewayAck) => {
        if (executor.stopped || this.muted) return;
        if (own) clients.reply(path.attachment, serverMessages.encode(message));
        else if (!redundant) this.#forward(path, message, false);
        else if (!onewayAck) this.#hold(path, message);
      },
      drained: () =>
        backpressured() ? this.#drain(backpressured, () => own && clients.giveUpOn(path.attachment)) : undefined,
    };
  }

  onForwarded({ attachment, position, redundant }: OfKind<ReplicaMessage, 'reply'>, message: Uint8Array): void {
    if (!redundant || position > this.#deps.applied.finished) this.#deps.clients.reply(attachment, message);
  }

  onContactFinished(contact: string, position: number): void {
    this.#contacts.set(contact, position);
    for (let oldest = this.#held.at(0); oldest && this.#needless(oldest.path); oldest = this.#held.at(0))
      this.#held.shift();
  }

  /** Drops the held messages. When a view ends, callers resend every call that has no reply. */
  clear(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#held.drain();
    this.#contacts.clear();
  }

  async #drain(backpressured: () => boolean, giveUp: () => void): Promise<void> {
    for (let waitedMs = 0; waitedMs < DRAIN_MS; waitedMs += DRAIN_POLL_MS) {
      await sleep(this.#deps.clock, DRAIN_POLL_MS);
      if (!backpressured() || this.#deps.executor.stopped) return;
    }
    giveUp();
  }

  #hold(path: ReturnPath, message: ServerMessage): void {
    const { clock } = this.#deps;
    const large =
      message.kind === 'replies' && message.bodies.reduce((sum, { length }) => sum + length, 0) > MAX_REDUNDANT_BYTES;
    if (large || this.#needless(path)) return;
    this.#held.push({ path, message, dueAt: clock.now() + HOLD_MS });
    this.#timer ??= clock.after(HOLD_MS, this.#release);
  }

  readonly #release = (): void => {
    const { clock } = this.#deps;
    const now = clock.now();
    let oldest = this.#held.at(0);
    for (; oldest && oldest.dueAt <= now; oldest = this.#held.at(0)) {
      this.#held.shift();
      if (!this.#needless(oldest.path)) this.#forward(oldest.path, oldest.message, true);
    }
    this.#timer = oldest && clock.after(oldest.dueAt - now, this.#release);
  };

  #needless({ contact, position }: ReturnPath): boolean {
    return position <= (this.#contacts.get(contact) ?? 0);
  }

  #forward({ contact, attachment, position }: ReturnPath, message: ServerMessage, redundant: boolean): void {
    const header = replicaMessages.encode({ kind: 'reply', attachment, position, redundant });
    this.#deps.channel.send(contact, [header, serverMessages.encode(message)]);
  }
}
