import { ServerInterceptingCall, type ServerInterceptor } from '@grpc/grpc-js';
import { TRANSIENT } from '../orb/exceptions.js';
import { deferred, type Deferred } from '../orb/waiting.js';
import { systemStatus } from './error-status.js';

/** Counts the calls to groups, each from its headers to its status, so that a shutdown can wait for them. */
export class CallsInFlight {
  count = 0;
  /** The paths that lead to groups. Links and health checks are needed until the end. */
  readonly paths = new Set<string>();
  #drained: Deferred<void> | undefined;

  readonly interceptor: ServerInterceptor = ({ path }, call) => {
    if (!this.paths.has(path)) return new ServerInterceptingCall(call);
    if (this.#drained) {
      const refuse = (): void => call.sendStatus(systemStatus(new TRANSIENT('this member is shutting down')));
      return new ServerInterceptingCall(call, { start: refuse });
    }
    return new ServerInterceptingCall(call, {
      start: (next) =>
        next({
          onReceiveMetadata: (metadata, pass) => {
            this.count++;
            pass(metadata);
          },
          // grpc-js also calls this when a call has ended well.
          onCancel: () => {
            if (--this.count === 0) this.#drained?.resolve();
          },
        }),
    });
  };

  /** Refuses new calls, and resolves when the others have ended. */
  drain(): Promise<void> {
    this.#drained ??= deferred();
    if (this.count === 0) this.#drained.resolve();
    return this.#drained.promise;
  }
}
