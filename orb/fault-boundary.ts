import type { Clock, Logger } from './environment.js';
import type { ConnectionEvents, Transport } from './link/transport.js';
import type { EventLogger } from './log-events.js';

// Node ends the process when a callback throws. The members of a group see the same events, so one such throw would
// end them all at once. These wrappers stand where Node calls the ORB. The simulator runs without them, so that it
// fails on any throw.

/** A logger that loses a line rather than throw or reject, whatever the user's logger does. */
export function containedLogger(logger: Logger): Logger {
  const at =
    (level: keyof Logger) =>
    (...line: Parameters<Logger['info']>): void => {
      try {
        const log: (...given: typeof line) => unknown = logger[level].bind(logger);
        const result = log(...line);
        if (result instanceof Promise) result.catch(() => undefined);
      } catch {
        // There is nowhere left to report it.
      }
    };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

/** Logs what the action throws. */
export function contained<A extends unknown[]>(
  logger: EventLogger,
  action: (...given: A) => void,
): (...given: A) => void {
  return (...given) => {
    try {
      action(...given);
    } catch (error) {
      logger.error({ event: 'callback.failed', err: error }, 'a callback failed with an internal error');
    }
  };
}

export function containedClock(clock: Clock, logger: EventLogger): Clock {
  return {
    ...clock,
    after: (delayMs, action) => clock.after(delayMs, contained(logger, action)),
    defer: (action) => clock.defer(contained(logger, action)),
  };
}

export function containedTransport(transport: Transport, logger: EventLogger): Transport {
  const contain = (events: ConnectionEvents): ConnectionEvents => ({
    packet: contained(logger, (bytes) => events.packet(bytes)),
    closed: contained(logger, (closure) => events.closed(closure)),
  });
  return {
    tls: transport.tls,
    dial: (address, events) => transport.dial(address, contain(events)),
    listen: (address, accept) => transport.listen(address, (connection) => contain(accept(connection))),
  };
}
