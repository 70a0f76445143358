import { AsyncResource } from 'node:async_hooks';
import { deferred } from '../async/waiting.js';
import type { Environment } from '../environment/environment.js';
import { messageOf, TRANSIENT, UNKNOWN } from '../exceptions.js';
import { intercept, type InterceptedCall, type InterceptorRun } from '../object/interceptors.js';
import { amend, type Metadata } from '../object/metadata.js';
import type { CallCompletion, RawReply, Result } from './results.js';

export interface ClientInterceptorDeps {
  readonly environment: Environment;
  readonly call: InterceptedCall;
  readonly read: (replies: RawReply[]) => Result;
}

/**
 * Runs the caller's interceptors for one call. The call is queued before they run and is held in its queue, so its
 * order, deadline and abort signal do not depend on the interceptors.
 */
export class ClientInterceptorChain implements CallCompletion {
  readonly #deps: ClientInterceptorDeps;
  readonly #origin: AsyncResource;
  readonly #completion: CallCompletion;
  readonly #result = deferred<unknown>();
  #ended: Promise<void> | undefined;

  /** Captures the current async context, because a servant's call to another group may start long after it was made. */
  static prepare(deps: ClientInterceptorDeps): (completion: CallCompletion) => ClientInterceptorChain {
    const origin = new AsyncResource('objectgroup.call');
    return (completion) => new ClientInterceptorChain(deps, origin, completion);
  }

  private constructor(deps: ClientInterceptorDeps, origin: AsyncResource, completion: CallCompletion) {
    this.#deps = deps;
    this.#origin = origin;
    this.#completion = completion;
  }

  start(release: (metadata: Metadata) => void, refuse: (error: Error) => void): void {
    const { environment, call } = this.#deps;
    const run: InterceptorRun<InterceptedCall> = {
      interceptors: environment.interceptors?.caller ?? [],
      logger: environment.logger,
      result: this.#result.promise,
      amended: (seen, changes) => ({ ...seen, metadata: amend(seen.metadata, changes) }),
      passed: ({ metadata }) => release(metadata),
      dropped(thrown) {
        refuse(thrown instanceof Error ? thrown : new UNKNOWN(`an interceptor threw ${messageOf(thrown)}`));
        return false;
      },
    };
    this.#ended = this.#origin.runInAsyncScope(() => intercept(run, call));
  }

  replied(replies: RawReply[]): void {
    const result = this.#deps.read(replies);
    if (result.status === 'fulfilled') this.#result.resolve(result.value);
    else this.#result.reject(result.reason);
    this.#afterInterceptors(() => this.#completion.replied(replies));
  }

  failed(error: Error): void {
    this.#result.reject(error);
    this.#afterInterceptors(() => this.#completion.failed(error));
  }

  abandoned(): void {
    this.#result.reject(new TRANSIENT('the session of this attempt had expired in the called group', 'maybe'));
  }

  /** Waits for the interceptors only until the end of this turn of the event loop, in case one never ends. */
  #afterInterceptors(notify: () => void): void {
    const turnEnded = new Promise<void>((resolve) => this.#deps.environment.clock.defer(resolve));
    void Promise.race([turnEnded, this.#ended ?? turnEnded]).then(notify);
  }
}
