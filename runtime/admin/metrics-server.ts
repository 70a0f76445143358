import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { Socket } from 'node:net';
import { Registry, type RegistryContentType } from 'prom-client';
import { INITIALIZE, messageOf } from '../../orb/exceptions.js';
import type { EventLogger } from '../../orb/log-events.js';
import { contextOptionsOf, type TlsOptions } from '../../orb/transport/tls-options.js';
import { formatAddress, parseAddress } from '../../orb/wire/address.js';
import type { LocalMember } from '../member/request-router.js';
import { registerMetrics } from './metrics.js';

export interface MetricsDeps {
  readonly localMembers: () => LocalMember[];
  readonly tls: TlsOptions | undefined;
  readonly logger: EventLogger;
}

const MAX_CONNECTIONS = 64;
const IDLE_MS = 10_000;

/** Serves the metrics at an address, or adds them to the user's registry. Resolves with a function that undoes this. */
export async function openMetrics(
  where: string | Registry<RegistryContentType>,
  { localMembers, tls, logger }: MetricsDeps,
): Promise<() => void> {
  if (typeof where !== 'string') return registerMetrics(where, localMembers);
  const registry = new Registry();
  registerMetrics(registry, localMembers);
  const answer: RequestListener = ({ url = '', method }, response) => {
    if (url.split('?')[0] !== '/metrics') return void response.writeHead(404).end('The metrics are at /metrics.\n');
    if (method !== 'GET' && method !== 'HEAD') return void response.writeHead(405, { allow: 'GET, HEAD' }).end();
    registry.metrics().then(
      (page) => response.writeHead(200, { 'content-type': registry.contentType }).end(page),
      (error: unknown) => {
        logger.error({ event: 'metrics.gather-failed', err: error }, 'could not gather the metrics');
        response.writeHead(500).end();
      },
    );
  };
  const server = tls ? createSecureServer(mutual(tls), answer) : createServer(answer);
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(IDLE_MS);
  // `closeAllConnections` would miss the sockets that are in the TLS handshake.
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  const { host, port } = parseAddress(where);
  await once(server.listen(port, host), 'listening').catch((cause: unknown) => {
    throw new INITIALIZE(`cannot serve metrics on ${where}: ${messageOf(cause)}`, 'no', { cause });
  });
  server.on('error', (error) =>
    logger.warn({ event: 'metrics.accept-failed', err: error }, 'the metrics server could not take a connection'),
  );
  const bound = server.address();
  const address = formatAddress({ host, port: typeof bound === 'object' && bound ? bound.port : port });
  logger.info({ event: 'metrics.listening', url: `${tls ? 'https' : 'http'}://${address}/metrics` }, 'serving metrics');
  return () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
}

function mutual(tls: TlsOptions): Parameters<typeof createSecureServer>[0] {
  return { ...contextOptionsOf(tls), requestCert: true, rejectUnauthorized: true, handshakeTimeout: IDLE_MS };
}
