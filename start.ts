import { destination, pino } from 'pino';
import { compose, type Composition } from './compose.js';
import { logLevelIn, type LogLevel } from './log-level.js';
import { settle, type InitOptions } from './options.js';
import type { Logger } from './orb/environment.js';
import { GrpcTransport } from './orb/link/grpc-transport.js';
import { systemClock, systemRandomness } from './orb/system-environment.js';
import { openCoordinator } from './runtime/coordinators/open.js';
import { systemDisk } from './runtime/storage/system-disk.js';

/** One JSON object a line, on standard error. */
export function jsonLogger(level: LogLevel): Logger {
  return pino({ name: 'objectgroup', level }, destination({ fd: 2, sync: true }));
}

/** An ORB on the real clock and network. */
export async function start(options: InitOptions): Promise<Composition> {
  const settings = settle(options, process.env);
  const logger = options.logger ?? jsonLogger(logLevelIn(process.env));
  const transport = new GrpcTransport(options.tls && { ...options.tls, clock: systemClock, logger }, async (server) => {
    // A process that only calls never listens, and so never loads the gateway.
    const { openGateway } = await import('./gateway/gateway.js');
    openGateway(server, composition.adapter, composition.guard);
  });
  const coordinator = settings.engine === undefined ? undefined : await openCoordinator(settings.engine, logger);
  const composition = compose(
    {
      clock: systemClock,
      random: systemRandomness,
      transport,
      logger,
      disk: systemDisk,
      interceptors: options.interceptors,
    },
    settings,
    coordinator,
  );
  return withMetrics(composition, options, logger);
}

async function withMetrics(composition: Composition, options: InitOptions, logger: Logger): Promise<Composition> {
  const { metrics, tls } = options;
  if (metrics === undefined) return composition;
  const { orb, tenants } = composition;
  try {
    const { openMetrics } = await import('./runtime/inspection/metrics-server.js');
    const close = await openMetrics(metrics, { tenants, tls, logger });
    let shutdown: Promise<void> | undefined;
    return { ...composition, orb: { ...orb, shutdown: () => (shutdown ??= orb.shutdown().finally(close)) } };
  } catch (error) {
    await orb.shutdown();
    throw error;
  }
}
