import { createServer as createHttp2Server } from 'node:http2';
import type { Socket } from 'node:net';
import { createServer, type TLSSocket } from 'node:tls';
import { status as Code } from '@grpc/grpc-js';
import type { RefusalLog } from './refusal-log.js';
import { contextOptionsOf, type TlsOptions } from './tls-options.js';

const HANDSHAKE_MS = 10_000;
const REFUSAL_TIMEOUT_MS = 5000;
/** The first byte of every TLS connection. */
const TLS_HANDSHAKE = 0x16;

/**
 * Accepts TCP connections, and passes on those whose certificate meets `tls`. The others never reach the gRPC server.
 * They are told the reason, because a dropped connection looks like a crash and the peer would keep retrying.
 */
export function tlsAcceptor(
  tls: TlsOptions,
  log: RefusalLog,
  pass: (socket: TLSSocket) => void,
): (socket: Socket) => void {
  const refuse = (socket: Socket, reason: string): void => {
    log.warn({ event: 'link.refused', from: socket.remoteAddress, reason }, 'refused a connection');
    explain(socket, reason);
  };
  const options = { requestCert: true, rejectUnauthorized: false, handshakeTimeout: HANDSHAKE_MS };
  const server = createServer({ ...contextOptionsOf(tls), ...options, ALPNProtocols: ['h2'] }, (socket) => {
    socket.on('error', () => socket.destroy());
    socket.disableRenegotiation();
    const fault = faultOf(socket, tls);
    if (fault === undefined) pass(socket);
    else refuse(socket, fault);
  });
  server.on('tlsClientError', (_error, socket) => socket.destroy());

  return (socket) => {
    const timer = setTimeout(() => socket.destroy(), HANDSHAKE_MS).unref();
    socket.once('close', () => clearTimeout(timer));
    socket.once('data', (first: Buffer) => {
      clearTimeout(timer);
      socket.pause().unshift(first);
      if (first[0] === TLS_HANDSHAKE) server.emit('connection', socket);
      else refuse(socket, 'the port takes only TLS');
    });
  };
}

function faultOf(socket: TLSSocket, { anonymous }: TlsOptions): string | undefined {
  // This goes first: Node calls a resumed session authorized even if it never had a certificate.
  // A socket that is already destroyed gives null.
  if (!('raw' in Object(socket.getPeerCertificate())))
    return anonymous ? undefined : 'the port needs a client certificate';
  if (socket.authorized) return undefined;
  const code = String(socket.authorizationError);
  if (code === 'CERT_HAS_EXPIRED') return 'the client certificate has expired';
  const foreign = /ISSUER|SELF_SIGNED|SIGNATURE/.test(code);
  return `the client certificate ${foreign ? 'is not signed by the authority' : 'is not valid'} (${code})`;
}

/** Answers every gRPC call with UNAUTHENTICATED, and reads none of them. */
function explain(socket: Socket, reason: string): void {
  const timer = setTimeout(() => socket.destroy(), REFUSAL_TIMEOUT_MS).unref();
  socket.once('close', () => clearTimeout(timer));
  const status = { 'grpc-status': Code.UNAUTHENTICATED, 'grpc-message': encodeURI(reason) };
  createHttp2Server({ maxSessionMemory: 1, settings: { maxConcurrentStreams: 16 } })
    .on('stream', (stream) => {
      stream.on('error', () => undefined);
      if (stream.destroyed || stream.closed) return;
      stream.respond({ 'content-type': 'application/grpc', ...status }, { endStream: true });
    })
    .emit('connection', socket);
}
