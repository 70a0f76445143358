import { ServerInterceptingCall, type ServerInterceptingCallInterface } from '@grpc/grpc-js';
import { deferred, type Deferred } from '../orb/async/waiting.js';
import type { Clock } from '../orb/environment/environment.js';
import { TRANSIENT } from '../orb/exceptions.js';
import type { Interceptor } from '../orb/transport/grpc-server.js';
import { systemStatus } from './error-status.js';

/**
 * Counts the calls to groups, each from its headers to its status, so that a shutdown can wait for them.
 *
 * A call that comes during a shutdown is held until the port has closed, and then its stream is refused. A gRPC client
 * sends such a call again by itself, but only once, and to this member again if the port is still open.
 */
export class CallsInFlight {
  count = 0;
  /** The paths that lead to groups. Links and health checks are needed until the end. */
  readonly paths = new Set<string>();
  readonly #clock: Clock;
  /** Each refuses the stream of one held call. */
  readonly #held = new Set<() => void>();
  #holdUntil = 0;
  #drained: Deferred<void> | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  readonly intercept: Interceptor = (path, call, refuseStream) => {
    if (!this.paths.has(path)) return new ServerInterceptingCall(call);
    if (this.#drained) return this.#hold(call, refuseStream);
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

  /** Runs no new call, and resolves when the others have ended. New calls are held for `holdMs` from now at most. */
  drain(holdMs: number): Promise<void> {
    this.#holdUntil = this.#clock.now() + holdMs;
    this.#drained ??= deferred();
    if (this.count === 0) this.#drained.resolve();
    return this.#drained.promise;
  }

  refuseHeld(): void {
    for (const refuse of this.#held) refuse();
  }

  /** A call that cannot be held any longer gets UNAVAILABLE. Half of its deadline is left for its next attempt. */
  #hold(call: ServerInterceptingCallInterface, refuseStream: () => void): ServerInterceptingCall {
    const holdMs = Math.min(this.#holdUntil - this.#clock.now(), (Number(call.getDeadline()) - Date.now()) / 2);
    const timer = this.#clock.after(Math.max(holdMs, 0), () => {
      release();
      call.sendStatus(systemStatus(new TRANSIENT('this member is shutting down')));
    });
    const release = (): void => {
      timer.cancel();
      this.#held.delete(refuse);
    };
    const refuse = (): void => {
      release();
      refuseStream();
    };
    this.#held.add(refuse);
    // The metadata is not passed on, so the handler never reads the request.
    return new ServerInterceptingCall(call, {
      start: (next) => next({ onReceiveMetadata: () => undefined, onCancel: release }),
    });
  }
}
