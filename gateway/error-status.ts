import { Metadata, status as Code, type StatusObject } from '@grpc/grpc-js';
import type { SystemException } from '../orb/exceptions.js';
import type { EncodedException } from '../orb/object/operation.js';
import { bytes, list, message, text, uint32 } from '../orb/wire/message.js';

// Clients in other languages spell these names out, so none may ever change.
const EXCEPTION = 'objectgroup-exception';
const COMPLETED = 'objectgroup-completed';
const DOMAIN = 'objectgroup';

/** Most clients drop a call whose trailers pass 8 KiB. Escaping triples the text, and base64 adds a third. */
const MAX_TEXT_BYTES = 1024;
const MAX_NAME_BYTES = 256;
const MAX_MEMBERS_BYTES = 4096;

// google.rpc.Status, with its google.protobuf.Any, and google.rpc.ErrorInfo.
const rpcStatus = message({
  code: [1, uint32],
  message: [2, text],
  details: [3, list(message({ typeUrl: [1, text], value: [2, bytes] }))],
});
const errorInfo = message({
  reason: [1, text],
  domain: [2, text],
  metadata: [3, list(message({ key: [1, text], value: [2, text] }))],
});

const CODES: Readonly<Record<string, Code>> = {
  TRANSIENT: Code.UNAVAILABLE,
  // At the gateway it can only mean that the ORB was shut down, and another member may serve.
  BAD_INV_ORDER: Code.UNAVAILABLE,
  TIMEOUT: Code.DEADLINE_EXCEEDED,
  CANCELLED: Code.CANCELLED,
  BAD_PARAM: Code.INVALID_ARGUMENT,
  BAD_OPERATION: Code.UNIMPLEMENTED,
  OBJECT_NOT_EXIST: Code.NOT_FOUND,
  NO_RESOURCES: Code.RESOURCE_EXHAUSTED,
  NO_PERMISSION: Code.PERMISSION_DENIED,
  UNKNOWN: Code.UNKNOWN,
};

export function systemStatus({ name, message: reason, completed }: SystemException): StatusObject {
  const badArguments = name === 'MARSHAL' && completed === 'no';
  const code = badArguments ? Code.INVALID_ARGUMENT : (CODES[name] ?? Code.INTERNAL);
  const value = errorInfo.encode({ reason: name, domain: DOMAIN, metadata: [{ key: 'completed', value: completed }] });
  const details = clip(`${name}: ${reason}`, MAX_TEXT_BYTES);
  return statusOf(code, details, { [EXCEPTION]: name, [COMPLETED]: completed }, [['google.rpc.ErrorInfo', value]]);
}

/** `messageName` is the full name of the exception's protobuf message. */
export function userStatus(messageName: string, { body }: EncodedException): StatusObject {
  const name = clip(messageName.slice(messageName.indexOf('.') + 1), MAX_NAME_BYTES);
  const trailers = { [EXCEPTION]: name, [COMPLETED]: 'yes' };
  if (body.length <= MAX_MEMBERS_BYTES)
    return statusOf(Code.FAILED_PRECONDITION, name, trailers, [[messageName, body]]);
  const details = `${name}: its members take ${body.length} bytes, and a status can carry ${MAX_MEMBERS_BYTES}`;
  return statusOf(Code.FAILED_PRECONDITION, details, trailers, []);
}

function statusOf(
  code: Code,
  details: string,
  trailers: Record<string, string>,
  messages: readonly [name: string, value: Uint8Array][],
): StatusObject {
  const metadata = new Metadata();
  for (const [name, value] of Object.entries(trailers)) metadata.set(name, value);
  const packed = messages.map(([name, value]) => ({ typeUrl: `type.googleapis.com/${name}`, value }));
  metadata.set('grpc-status-details-bin', Buffer.from(rpcStatus.encode({ code, message: details, details: packed })));
  return { code, details, metadata };
}

/** Going through UTF-8 also replaces lone surrogates, on which grpc-js would throw. */
function clip(words: string, maxBytes: number): string {
  const encoded = Buffer.from(words);
  return encoded.length <= maxBytes ? encoded.toString() : `${encoded.toString('utf8', 0, maxBytes)}...`;
}
