import { MARSHAL, messageOf, SystemException } from '../exceptions.js';
import type { Operation, ReferenceParser } from '../object/operation.js';
import type { Reply } from '../object/reference.js';
import type { Member } from '../object/view.js';
import { decodeFailure, Status, userException } from '../protocol/client-messages.js';

/** One member's reply, not yet decoded. */
export interface RawReply {
  readonly member: Member;
  readonly rank: number;
  readonly status: number;
  readonly body: Uint8Array;
}

/** Receives the end of a call. Exactly one of its methods is called, once. */
export interface CallCompletion {
  /** At least one reply, by rank. */
  replied(replies: RawReply[]): void;
  failed(error: Error): void;
  /** This attempt was given up, and the code that made it already knows. */
  abandoned?(): void;
}

export type Result =
  { readonly status: 'fulfilled'; readonly value: unknown } | { readonly status: 'rejected'; readonly reason: Error };

/** The result for the caller: every reply under `$collect`, and otherwise the first reply's value or exception. */
export function interpret(
  operation: Operation,
  replies: readonly RawReply[],
  collect: boolean,
  parse: ReferenceParser,
): Result {
  const [first] = replies;
  if (first && !collect) return readAnswer(operation, first, parse);
  return { status: 'fulfilled', value: replies.map((reply) => decodeReply(operation, reply, parse)) };
}

export function decodeReply(operation: Operation, raw: RawReply, parse: ReferenceParser): Reply<unknown> {
  const member = { id: raw.member.id, address: raw.member.address };
  return { member, rank: raw.rank, ...readAnswer(operation, raw, parse) };
}

export function readAnswer(
  operation: Operation,
  { status, body }: Pick<RawReply, 'status' | 'body'>,
  parse: ReferenceParser,
): Result {
  let reason: Error;
  try {
    if (status === Status.returned) return { status: 'fulfilled', value: operation.decodeResult(body, parse) };
    reason =
      status === Status.raised ? operation.decodeException(userException.decode(body), parse) : decodeFailure(body);
  } catch (error) {
    const cause = error instanceof SystemException ? undefined : { cause: error };
    reason = new MARSHAL(`the reply to ${operation.name} cannot be read: ${messageOf(error)}`, 'yes', cause);
  }
  return { status: 'rejected', reason };
}
