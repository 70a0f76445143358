import { destination, pino } from 'pino';
import { compose, type Composition } from './compose.js';
import type { Gateway } from './gateway/gateway.js';
import { logLevelIn, type LogLevel } from './log-level.js';
import { settle, type InitOptions } from './options.js';
import type { Logger } from './orb/environment.js';
import { containedClock, containedLogger } from './orb/fault-boundary.js';
import { GrpcTransport } from './orb/link/grpc-transport.js';
import { systemClock, systemHost, systemRandomness } from './orb/system-environment.js';
import { runAll } from './orb/waiting.js';
import { openCoordinator } from './runtime/coordinators/open.js';
import { systemDisk } from './runtime/storage/system-disk.js';

/** One JSON object a line, on standard error. */
export function jsonLogger(level: LogLevel): Logger {
  return pino({ name: 'objectgroup', level }, destination({ fd: 2, sync: true }));
}

/** An ORB on the real clock and network. */
export async function start(options: InitOptions): Promise<Composition> {
  const settings = settle(options, process.env);
  const logger = containedLogger(options.logger ?? jsonLogger(logLevelIn(process.env)));
  const clock = containedClock(systemClock, logger);
  let gateway: Gateway | undefined;
  const grpc = new GrpcTransport(options.tls && { ...options.tls, clock, logger }, async () => {
    // A process that only calls never listens, and so never loads the gateway.
    const { Gateway } = await import('./gateway/gateway.js');
    return (gateway = new Gateway({ clock, logger, adapter: composition.adapter, guard: composition.guard }));
  });
  const coordinator = settings.engine === undefined ? undefined : await openCoordinator(settings.engine, logger);
  const composition: Composition = compose(
    {
      host: systemHost(),
      clock,
      random: systemRandomness,
      transport: grpc,
      logger,
      disk: systemDisk,
      interceptors: options.interceptors,
    },
    settings,
    coordinator,
  );
  const { orb, tenants } = composition;
  const closeMetrics = await serveMetrics(options, tenants, logger).catch(async (error: unknown) => {
    await orb.shutdown();
    throw error;
  });

  let shutdown: Promise<void> | undefined;
  const steps = [
    () => gateway?.drain(() => grpc.goAway()),
    () => orb.shutdown(),
    () => grpc.closed(),
    () => closeMetrics?.(),
  ];
  return { ...composition, orb: { ...orb, shutdown: () => (shutdown ??= runAll(steps)) } };
}

/** Gives the function that undoes it. */
async function serveMetrics(
  { metrics, tls }: InitOptions,
  tenants: Composition['tenants'],
  logger: Logger,
): Promise<(() => void) | undefined> {
  if (metrics === undefined) return undefined;
  const { openMetrics } = await import('./runtime/inspection/metrics-server.js');
  return openMetrics(metrics, { tenants, tls, logger });
}
