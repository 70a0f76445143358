import { destination, pino } from 'pino';
import { compose, type Composition } from './compose.js';
import { settle, type InitOptions } from './options.js';
import { GrpcTransport } from './orb/link/grpc-transport.js';
import { systemClock, systemRandomness } from './orb/system-environment.js';
import { openCoordinator } from './runtime/coordinators/open.js';
import { systemDisk } from './runtime/storage/system-disk.js';

/** An ORB on the real clock and network. */
export async function start(options: InitOptions): Promise<Composition> {
  const settings = settle(options, process.env);
  const logger = options.logger ?? pino({ name: 'objectgroup', level: 'warn' }, destination({ fd: 2, sync: true }));
  const transport = new GrpcTransport(options.tls, async (server) => {
    // A process that only calls never listens, and so never loads the gateway.
    const { openGateway } = await import('./gateway/gateway.js');
    openGateway(server, composition.adapter);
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
  return composition;
}
