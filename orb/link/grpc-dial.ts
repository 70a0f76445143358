import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { status as Code, type Client, type ClientDuplexStream } from '@grpc/grpc-js';
import { isLoopback, parseAddress } from './address.js';
import { linkService, type ClientMaker, type Packet } from './grpc-service.js';
import type { Principal } from './principal.js';
import type { Closure, Connection, ConnectionEvents } from './transport.js';

/**
 * A plain TCP connection goes first. grpc-js cannot give up an attempt to connect, which would keep the process alive
 * for minutes, and it reports a refusal only as text.
 */
export function dialGrpc(address: string, makeClient: ClientMaker, events: ConnectionEvents): Connection {
  let client: Client | undefined;
  let stream: ClientDuplexStream<Packet, Packet> | undefined;
  let peer: Principal | undefined;
  let open = true;
  let heard = false;
  const early: [Uint8Array, () => void][] = [];
  const scout = connect(parseAddress(address));

  const abort = (): void => {
    open = false;
    scout.destroy();
    stream?.cancel();
    client?.close();
  };
  const close = (closure: Closure): void => {
    if (!open) return;
    abort();
    events.closed(closure);
  };
  const send = (data: Uint8Array, written: () => void): void => {
    if (!open) return;
    if (stream) stream.write({ data }, written);
    else early.push([data, written]);
  };

  scout.on('error', (error) => close(describeFailure(error)));
  scout.on('connect', () => {
    scout.destroy();
    const { path, requestSerialize, responseDeserialize } = linkService.Open;
    client = makeClient(address, (server) => (peer = server));
    stream = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
    stream.on('data', ({ data }: Packet) => {
      if (open && data) events.packet(data);
    });
    stream.once('data', () => (heard = true));
    stream.on('error', (error) => close(heard ? { reason: 'the connection broke' } : describeHandshake(error)));
    stream.on('end', () => close({ reason: 'the connection was closed' }));
    for (const [data, written] of early.splice(0)) send(data, written);
  });
  return {
    send,
    abort,
    get peer() {
      return peer;
    },
  };
}

/** grpc-js gives the errors of TLS only as text. One that is not recognised is merely tried again. */
function describeHandshake(error: Error): Closure {
  const { message } = error;
  if (Reflect.get(error, 'code') === Code.UNAUTHENTICATED)
    return { reason: String(Reflect.get(error, 'details')), denied: true };
  const detail = (/Last error: (.*?)(?: \(\d{4}-|\. Resolution note|$)/s.exec(message)?.[1] ?? message).trim();
  if (/wrong version number|packet length too long/.test(detail))
    return { reason: 'the port does not use TLS', denied: true };
  if (detail.includes('certificate'))
    return { reason: `the server's certificate is not accepted (${detail.replace(/^Error: /, '')})`, denied: true };
  return { reason: `the port is open, but the handshake failed (${detail}); is it objectgroup?` };
}

function describeFailure(error: Error): Closure {
  // A name with several addresses fails once for each.
  const failures: unknown[] = error instanceof AggregateError ? error.errors : [error];
  const attempts = failures.map((failure) => ({
    code: String(Reflect.get(Object(failure), 'code')),
    address: String(Reflect.get(Object(failure), 'address')),
  }));
  const codes = new Set(attempts.map(({ code }) => code));
  // An address of a family that this host lacks, such as ::1 without IPv6, cannot have had a listener.
  const absent = ['ECONNREFUSED', 'EADDRNOTAVAIL', 'EAFNOSUPPORT'];
  if (!codes.has('ECONNREFUSED')) return { reason: error.message || [...codes].join(', ') };
  const vacant = attempts.every(({ code, address }) => absent.includes(code) && isOwn(address));
  return { reason: 'the connection was refused', vacant };
}

function isOwn(ip: string): boolean {
  return isLoopback(ip) || Object.values(networkInterfaces()).some((all) => all?.some(({ address }) => address === ip));
}
