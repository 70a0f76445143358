import type { EventLogger } from '../log-events.js';
import type { Clock, Logger } from './environment.js';

// Node ends the process when a callback throws. The members of a group see the same events, so one such throw would
// end them all at once. Node calls the ORB through its clock and its links. These wrappers cover the clock and the
// user's logger, and `Link` catches what its handler throws. The simulator runs without the wrappers.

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

/** A clock that logs what its actions throw. */
export function containedClock(clock: Clock, logger: EventLogger): Clock {
  const contained = (action: () => void) => (): void => {
    try {
      action();
    } catch (error) {
      logger.error({ event: 'callback.failed', err: error }, 'a timer failed with an internal error');
    }
  };
  return {
    ...clock,
    after: (delayMs, action) => clock.after(delayMs, contained(action)),
    defer: (action) => clock.defer(contained(action)),
  };
}
