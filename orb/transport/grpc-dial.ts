import { connect, isIP, type Socket } from 'node:net';
import { checkServerIdentity, connect as connectTls, type SecureContext, type TLSSocket } from 'node:tls';
import { status as Code, type Client, type ClientDuplexStream, type ServiceError } from '@grpc/grpc-js';
import { principalOf, type Principal } from '../environment/principal.js';
import type { Closure, Connection, ConnectionEvents } from '../environment/transport.js';
import { messageOf } from '../exceptions.js';
import { parseAddress, type Address } from '../wire/address.js';
import { linkService, type Packet } from './grpc-service.js';
import { isOwnAddress } from './own-address.js';
import { singleConnectionClient } from './single-connection-client.js';

/** A link that this process dials. It has a TCP connection of its own, which ends with the link at any stage. */
export class DialledConnection implements Connection {
  peer: Principal | undefined;
  readonly #address: string;
  readonly #tls: SecureContext | undefined;
  readonly #events: ConnectionEvents;
  readonly #sockets = new AbortController();
  readonly #early: [Uint8Array, () => void][] = [];
  #probe: Socket | undefined;
  #client: Client | undefined;
  #stream: ClientDuplexStream<Packet, Packet> | undefined;
  #open = true;
  #heard = false;

  constructor(address: string, tls: SecureContext | undefined, events: ConnectionEvents) {
    this.#address = address;
    this.#tls = tls;
    this.#events = events;
    // The address may have come from another process, and a malformed one is only one more that cannot be reached.
    this.#connect().catch((error: unknown) => this.#close({ reason: messageOf(error) }));
  }

  send(data: Uint8Array, written: () => void): void {
    if (!this.#open) return;
    if (this.#stream) this.#stream.write({ data }, written);
    else this.#early.push([data, written]);
  }

  abort(): void {
    if (!this.#open) return;
    this.#open = false;
    this.#probe?.destroy();
    this.#stream?.cancel();
    this.#client?.close();
    // HTTP/2 writes at the end of this turn of the event loop, so wait until then to let the last packets out.
    setImmediate(() => this.#sockets.abort());
  }

  #close(closure: Closure): void {
    if (!this.#open) return;
    this.abort();
    this.#events.closed(closure);
  }

  /** A plain TCP connection goes first, because grpc-js reports a refusal only as text. */
  async #connect(): Promise<void> {
    const target = parseAddress(this.#address);
    const probe = (this.#probe = connect(target));
    const failure = await new Promise<Error | undefined>((resolve) =>
      probe.on('error', resolve).on('connect', resolve),
    );
    if (failure) {
      this.#close(await describeFailure(failure));
      return;
    }
    const ip = probe.remoteAddress ?? target.host;
    probe.destroy();
    if (this.#open) this.#openStream(target, ip);
  }

  #openStream({ host, port }: Address, ip: string): void {
    const { path, requestSerialize, responseDeserialize } = linkService.Open;
    this.#client = singleConnectionClient({
      authority: this.#address,
      ip,
      port,
      secure: this.#tls !== undefined,
      adopt: (socket) => this.#adopt(socket, host),
      signal: this.#sockets.signal,
    });
    const stream = (this.#stream = this.#client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize));
    stream.on('data', ({ data }: Packet) => {
      this.#heard = true;
      if (this.#open && data) this.#events.packet(data);
    });
    stream.on('error', (error: ServiceError) =>
      this.#close(this.#heard ? { reason: 'the connection broke' } : describeStatus(error)),
    );
    stream.on('end', () => this.#close({ reason: 'the connection was closed' }));
    for (const [data, written] of this.#early.splice(0)) this.send(data, written);
  }

  #adopt(plain: Socket, host: string): Promise<Socket> {
    plain.on('error', () => plain.destroy());
    // grpc-js would hold a stream that has not started for its next connection. A status that has come goes first.
    plain.on('close', () => setImmediate(() => this.#heard || this.#close(failedHandshake('the connection closed'))));
    if (!this.#tls) return Promise.resolve(plain);
    const socket: TLSSocket = connectTls({
      socket: plain,
      secureContext: this.#tls,
      ALPNProtocols: ['h2'],
      // TLS forbids an IP address as the server's name.
      servername: isIP(host) ? undefined : host,
      rejectUnauthorized: true,
      checkServerIdentity: (_name, certificate) => {
        this.peer = principalOf(certificate);
        // Node would fall back on the common name, which a caller's certificate has too.
        return this.peer.server ? checkServerIdentity(host, certificate) : new Error('the certificate names no host');
      },
    });
    return new Promise((resolve) => {
      const failed = (error: Error): void => this.#close(describeTlsFailure(error, socket));
      socket.on('error', () => socket.destroy()).once('error', failed);
      socket.once('secureConnect', () => resolve(socket.off('error', failed)));
    });
  }
}

function failedHandshake(detail: string): Closure {
  return { reason: `the port is open, but the handshake failed (${detail}); is it objectgroup?` };
}

function describeStatus({ code, details, message }: ServiceError): Closure {
  if (code === Code.UNAUTHENTICATED) return { reason: details, denied: true };
  return failedHandshake((/Last error: (.*?)(?: \(\d{4}-|\. Resolution note|$)/s.exec(message)?.[1] ?? message).trim());
}

/** A failure that is not recognised is merely tried again. */
function describeTlsFailure({ code = '', message }: NodeJS.ErrnoException, socket: TLSSocket): Closure {
  if (/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code))
    return { reason: 'the port does not use TLS', denied: true };
  // Node's types say that it is always set, but it is null until a certificate has been rejected.
  const rejection: unknown = socket.authorizationError;
  if (rejection) return { reason: `the server's certificate is not accepted (${message.trim()})`, denied: true };
  return failedHandshake(message.trim());
}

async function describeFailure(error: Error): Promise<Closure> {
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
  const own = await Promise.all(attempts.map(({ address }) => isOwnAddress(address)));
  const vacant = attempts.every(({ code }) => absent.includes(code)) && own.every(Boolean);
  return { reason: 'the connection was refused', vacant };
}
