import { destination, pino } from 'pino';
import type { Gateway } from '../gateway/gateway.js';
import { runAll } from '../orb/async/waiting.js';
import type { Logger } from '../orb/environment/environment.js';
import { containedClock, containedLogger } from '../orb/environment/fault-boundary.js';
import { systemClock, systemHost, systemRandomness } from '../orb/environment/system-environment.js';
import { GrpcTransport } from '../orb/transport/grpc-transport.js';
import { openStore } from '../runtime/engines/drivers/open.js';
import { systemDisk } from '../runtime/features/durability/storage/system-disk.js';
import { compose, type Composition } from './compose.js';
import { logLevelIn, type LogLevel } from './log-level.js';
import { resolveOptions, type InitOptions } from './options.js';

/** One JSON object a line, on standard error. */
export function jsonLogger(level: LogLevel): Logger {
  return pino({ name: 'objectgroup', level }, destination({ fd: 2, sync: true }));
}

/** An ORB on the real clock and network. */
export async function start(options: InitOptions): Promise<Composition> {
  const settings = resolveOptions(options, process.env);
  const logger = containedLogger(options.logger ?? jsonLogger(logLevelIn(process.env)));
  const clock = containedClock(systemClock, logger);
  let gateway: Gateway | undefined;
  const grpc = new GrpcTransport(options.tls && { ...options.tls, clock, logger }, async () => {
    // A process that only calls never listens, and so never loads the gateway.
    const { Gateway } = await import('../gateway/gateway.js');
    return (gateway = new Gateway({ clock, logger, adapter: composition.adapter, authorizer: composition.authorizer }));
  });
  const coordinationStore = settings.engine === undefined ? undefined : await openStore(settings.engine, logger);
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
    coordinationStore,
  );
  const { orb, localMembers } = composition;
  const closeMetrics = await serveMetrics(options, localMembers, logger).catch(async (error: unknown) => {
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

/** Resolves with a function that stops serving the metrics. */
async function serveMetrics(
  { metrics, tls }: InitOptions,
  localMembers: Composition['localMembers'],
  logger: Logger,
): Promise<(() => void) | undefined> {
  if (metrics === undefined) return undefined;
  const { openMetrics } = await import('../runtime/admin/metrics-server.js');
  return openMetrics(metrics, { localMembers, tls, logger });
}
