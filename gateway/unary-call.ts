import type { sendUnaryData, ServerUnaryCall, StatusObject } from '@grpc/grpc-js';
import type { RawReply } from '../orb/client/results.js';
import { BAD_OPERATION, messageOf, SystemException, TIMEOUT, TRANSIENT, UNKNOWN } from '../orb/exceptions.js';
import { grpcServiceOf } from '../orb/marshal/proto/service.js';
import { DEFAULT_TIMEOUT_MS } from '../orb/object/call-options.js';
import type { InterfaceType } from '../orb/object/operation.js';
import { decodeFailure, Status, userException, type Chain } from '../orb/protocol/client-messages.js';
import type { Authorizer } from '../runtime/security/authorizer.js';
import { readMetadata } from './call-metadata.js';
import type { ServiceEntry } from './catalogue.js';
import { ClientRights } from './client-rights.js';
import { systemStatus, userStatus } from './error-status.js';

export type UnaryCall = ServerUnaryCall<Uint8Array, Uint8Array>;
export type Respond = sendUnaryData<Uint8Array>;

/** Only calls with the very same chain share a batch. */
const NO_CHAIN: Chain = [];

/** Hands one gRPC call to its group, as this process's own call. Arguments and results pass through as bytes. */
export function forward(
  entry: ServiceEntry,
  method: string,
  call: UnaryCall,
  respond: Respond,
  authorizer: Authorizer | undefined,
): void {
  try {
    submit(entry, method, call, respond, new ClientRights(authorizer, call));
  } catch (error) {
    respond(statusFor(error));
  }
}

function submit(entry: ServiceEntry, method: string, call: UnaryCall, respond: Respond, rights: ClientRights): void {
  const { group: selector, style, key, local, metadata } = readMetadata(call.metadata);
  const { type, target, serving } = rights.admit(entry, selector, method, call.request);
  const operation = type.operations.get(method);
  if (!operation) throw new BAD_OPERATION(`this member's ${type.name} has no operation ${method}`);
  // The members would refuse bad bytes too, but only after ordering them, and in silence if the call is oneway.
  operation.decodeArguments(call.request, target.parse);
  // Waiting here would use up the deadline that the client needs to reach another member.
  if (!serving && !(local && operation.readonly)) throw new TRANSIENT('this member is joining, leaving or cut off');
  const leftMs = Number(call.getDeadline()) - Date.now();
  if (leftMs <= 0) throw new TIMEOUT(`the deadline of ${method} had passed when it arrived`);

  const cancellation = new AbortController();
  const cancel = (): void => cancellation.abort();
  // grpc-js also says `cancelled` when a call has ended well.
  const finish: Respond = (status, result) => {
    call.off('cancelled', cancel);
    respond(status, result);
  };
  call.on('cancelled', cancel);
  const timeoutMs = Number.isFinite(leftMs) ? leftMs : DEFAULT_TIMEOUT_MS;
  const options = { style, local, timeoutMs, signal: cancellation.signal };
  target.client.submit(
    { operation, body: call.request, options, chain: NO_CHAIN, key, metadata },
    {
      failed: (error) => finish(statusFor(error)),
      replied: ([reply]) => {
        if (reply?.status === Status.returned) finish(null, reply.body);
        else finish(statusOfReply(entry.versionIn(type), reply));
      },
    },
  );
}

function statusOfReply(service: InterfaceType, reply: RawReply | undefined): StatusObject {
  try {
    if (!reply) throw new UNKNOWN('no member replied', 'maybe');
    if (reply.status !== Status.raised) return systemStatus(decodeFailure(reply.body));
    const exception = userException.decode(reply.body);
    const messageName = grpcServiceOf(service).exceptions.get(exception.id);
    if (messageName !== undefined) return userStatus(messageName, exception);
    throw new UNKNOWN(`the call raised ${exception.id}, which ${service.name} does not declare here`, 'yes');
  } catch (error) {
    return statusFor(error);
  }
}

function statusFor(error: unknown): StatusObject {
  return systemStatus(error instanceof SystemException ? error : new UNKNOWN(messageOf(error), 'maybe'));
}
