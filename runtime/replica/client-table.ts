import { Queue } from '../../orb/async/queue.js';
import { MiB } from '../../orb/limits.js';
import type { OfKind } from '../../orb/wire/message.js';
import type { StateRecord } from './protocol.js';

export type ReplyRun = Omit<OfKind<StateRecord, 'replies'>, 'kind'>;

export interface SessionRecord {
  /** The highest call number that has been reached. No call up to this number will run again. */
  last: number;
  activeAt: number;
  /** The only member whose weakly ordered casts are accepted for the session. */
  contact: string;
  /** The cached replies, in the order of their call numbers. */
  readonly runs: Queue<{ readonly run: ReplyRun; readonly bytes: number }>;
}

export const MAX_SESSIONS = 20_000;
export const SESSION_IDLE_MS = 300_000;
const MAX_REPLY_BYTES = 256 * MiB;
const BYTES_PER_REPLY = 32;

/**
 * The callers' sessions and their cached replies.
 *
 * Guarantee: a call runs once, however often it is sent.
 *
 * The set of sessions, and each session's last call number, depend only on the order, so they are the same on every
 * replica. The cached replies may differ, because their sizes do. A retry whose reply was evicted fails, and does not
 * run again.
 */
export class ClientTable {
  /** Least recently used first. */
  readonly #sessions = new Map<string, SessionRecord>();
  #bytes = 0;
  #loading: SessionRecord | undefined;

  open(id: string, time: number, contact: string): void {
    this.#sessions.set(id, { last: 0, activeAt: time, contact, runs: new Queue() });
    this.#expire(time);
  }

  find(id: string): SessionRecord | undefined {
    return this.#sessions.get(id);
  }

  /**
   * Marks a session as used at `time`. This may expire other sessions, so every replica must do it at the same
   * position.
   */
  renew(id: string, session: SessionRecord, time: number, contact: string): void {
    this.#sessions.delete(id);
    this.#sessions.set(id, session);
    session.activeAt = time;
    session.contact = contact;
    this.#expire(time);
  }

  postpone(byMs: number): void {
    for (const session of this.#sessions.values()) session.activeAt += byMs;
  }

  /** Drops the replies to the calls below `floor`, which the caller will not retry. */
  release(session: SessionRecord, floor: number): void {
    session.last = Math.max(session.last, floor - 1);
    this.#trim(session, ({ first, bodies }) => first + bodies.length <= floor);
  }

  close(id: string): void {
    const session = this.#sessions.get(id);
    if (session) this.#trim(session, () => true);
    this.#sessions.delete(id);
  }

  remember(session: SessionRecord, run: ReplyRun): void {
    let bytes = 0;
    for (const body of run.bodies) bytes += body.length + BYTES_PER_REPLY;
    session.runs.push({ run, bytes });
    this.#bytes += bytes;
    if (this.#bytes <= MAX_REPLY_BYTES) return;
    for (const idle of this.#sessions.values()) this.#trim(idle, () => this.#bytes > MAX_REPLY_BYTES);
  }

  /** The cached run of replies that includes the reply to call `number`. */
  recall({ runs }: SessionRecord, number: number): ReplyRun | undefined {
    let low = 0;
    for (let high = runs.length; high - low > 1;) {
      const middle = (low + high) >>> 1;
      if ((runs.at(middle)?.run.first ?? Infinity) <= number) low = middle;
      else high = middle;
    }
    const run = runs.at(low)?.run;
    return run && run.first <= number && number < run.first + run.bodies.length ? run : undefined;
  }

  *save(): Iterable<StateRecord> {
    for (const [id, { last, activeAt, contact, runs }] of this.#sessions) {
      yield { kind: 'session', id, last, activeAt, contact };
      for (const { run } of runs.toArray()) yield { ...run, kind: 'replies' };
    }
  }

  load(record: OfKind<StateRecord, 'session' | 'replies'>): void {
    if (record.kind === 'session') {
      this.#loading = { last: record.last, activeAt: record.activeAt, contact: record.contact, runs: new Queue() };
      this.#sessions.set(record.id, this.#loading);
    } else if (this.#loading) {
      const { first, viewId, rank, statuses, bodies } = record;
      this.remember(this.#loading, { first, viewId, rank, statuses, bodies });
    }
  }

  #trim({ runs }: SessionRecord, unwanted: (run: ReplyRun) => boolean): void {
    for (let oldest = runs.at(0); oldest && unwanted(oldest.run); oldest = runs.at(0)) {
      runs.shift();
      this.#bytes -= oldest.bytes;
    }
  }

  #expire(time: number): void {
    for (const [id, { activeAt }] of this.#sessions) {
      if (this.#sessions.size <= MAX_SESSIONS && time - activeAt < SESSION_IDLE_MS) return;
      this.close(id);
    }
  }
}
