import { createHash } from 'node:crypto';
import { MiB } from '../../orb/limits.js';
import { Status } from '../../orb/protocol/client-messages.js';
import type { OfKind } from '../../orb/wire/message.js';
import type { ReplyRun } from './client-table.js';
import type { StateRecord } from './protocol.js';

interface KeyedCall {
  /** A hash of the operation and its arguments. Empty for a derived key. */
  readonly digest: string;
  time: number;
  /** The cached reply. Undefined once this member has evicted it. */
  run: ReplyRun | undefined;
}

/**
 * The prefix of a key that is derived from its call's arguments, and so needs no check against them. No gRPC client can
 * send this prefix.
 */
export const DERIVED = '\0';

const KEY_LIFETIME_MS = 600_000;
const MAX_KEYS = 100_000;
const MAX_REPLY_BYTES = 64 * MiB;

/**
 * The idempotency keys of recent calls, with their cached replies.
 *
 * Guarantee: calls under one idempotency key run once, whichever callers make them, for as long as the key is kept. As
 * in the client table, every replica has the same keys, though not always the same replies.
 */
export class IdempotencyTable {
  /** Oldest first. */
  readonly #calls = new Map<string, KeyedCall>();
  /** The calls whose replies are still cached. */
  readonly #withReplies = new Set<KeyedCall>();
  #bytes = 0;

  find(key: string, time: number): KeyedCall | undefined {
    for (const [oldest, call] of this.#calls) {
      if (this.#calls.size <= MAX_KEYS && time - call.time < KEY_LIFETIME_MS) break;
      this.#dropReply(call);
      this.#calls.delete(oldest);
    }
    return this.#calls.get(key);
  }

  /** A call that was refused has not run, and leaves its key free. */
  remember(key: string, digest: string, time: number, run: ReplyRun | undefined): void {
    if (this.#calls.has(key) || run?.statuses[0] === Status.refused) return;
    const call = { digest, time, run };
    this.#calls.set(key, call);
    this.#withReplies.add(call);
    this.#bytes += run?.bodies[0]?.length ?? 0;
    for (const oldest of this.#withReplies) {
      if (this.#bytes <= MAX_REPLY_BYTES) break;
      this.#dropReply(oldest);
    }
  }

  postpone(byMs: number): void {
    for (const call of this.#calls.values()) call.time += byMs;
  }

  *save(): Iterable<StateRecord> {
    for (const [key, { digest, time, run }] of this.#calls)
      yield { kind: 'key', key, digest, time, run: run ? [run] : [] };
  }

  load({ key, digest, time, run }: OfKind<StateRecord, 'key'>): void {
    this.remember(key, digest, time, run[0]);
  }

  #dropReply(call: KeyedCall): void {
    this.#bytes -= call.run?.bodies[0]?.length ?? 0;
    call.run = undefined;
    this.#withReplies.delete(call);
  }
}

export function digestOf(operation: string, body: Uint8Array): string {
  return createHash('sha256').update(`${operation} `).update(body).digest('base64').slice(0, 22);
}
