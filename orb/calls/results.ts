import { MARSHAL, messageOf, SystemException } from '../exceptions.js';
import type { Operation, ReferenceParser } from '../operation.js';
import type { Reply } from '../reference.js';
import type { RawReply } from './call.js';
import { decodeFailure, Status, userException } from './protocol.js';

/** What the caller of `operation` gets: every reply if it collects, else the first one's value or exception. */
export function interpret(
  operation: Operation,
  replies: readonly RawReply[],
  collect: boolean,
  parse: ReferenceParser,
): { readonly status: 'fulfilled'; readonly value: unknown } | { readonly status: 'rejected'; readonly reason: Error } {
  const [first] = replies;
  if (first && !collect) return decodeReply(operation, first, parse);
  return { status: 'fulfilled', value: replies.map((reply) => decodeReply(operation, reply, parse)) };
}

function decodeReply(operation: Operation, raw: RawReply, parse: ReferenceParser): Reply<unknown> {
  const { rank, status, body } = raw;
  const member = { id: raw.member.id, address: raw.member.address };
  let reason: Error;
  try {
    if (status === Status.returned) {
      return { member, rank, status: 'fulfilled', value: operation.decodeResult(body, parse) };
    }
    reason =
      status === Status.raised ? operation.decodeException(userException.decode(body), parse) : decodeFailure(body);
  } catch (error) {
    const cause = error instanceof SystemException ? undefined : { cause: error };
    reason = new MARSHAL(`the reply to ${operation.name} cannot be read: ${messageOf(error)}`, 'yes', cause);
  }
  return { member, rank, status: 'rejected', reason };
}
