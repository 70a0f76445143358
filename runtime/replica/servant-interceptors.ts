import { deferred } from '../../orb/async/waiting.js';
import { readAnswer } from '../../orb/client/results.js';
import type { Environment, Timer } from '../../orb/environment/environment.js';
import { messageOf } from '../../orb/exceptions.js';
import { handled, intercept, type InterceptorRun, type ServantInterceptor } from '../../orb/object/interceptors.js';
import type { Operation, ReferenceParser } from '../../orb/object/operation.js';
import type { CallFrame } from './call-frame.js';
import type { CallResult } from './call-result.js';

export interface ServantInterceptorsDeps {
  readonly environment: Environment;
  readonly interface: string;
  readonly parse: ReferenceParser;
}

type InterceptedCall = Parameters<ServantInterceptor>[0];

/** How long interceptors may keep a call, and so the whole member, waiting. */
const NEXT_TIMEOUT_MS = 1000;

/**
 * Runs the servant interceptors around each call.
 *
 * Guarantee: the servant runs the call once, and gives the same result, whatever the interceptors do.
 *
 * Each process has its own interceptors. If one could stop or change a call, that replica would diverge from the
 * others. Interceptors run outside the call's frame, so their calls to groups are not shared among the replicas.
 */
export class ServantInterceptors {
  readonly #deps: ServantInterceptorsDeps;

  constructor(deps: ServantInterceptorsDeps) {
    this.#deps = deps;
  }

  around(
    operation: Operation,
    body: Uint8Array,
    frame: CallFrame,
    dispatch: () => CallResult | Promise<CallResult>,
  ): CallResult | Promise<CallResult> {
    const { environment, parse } = this.#deps;
    const { clock, logger } = environment;
    const { group, view } = frame.invocationContext;
    const replied = deferred<CallResult>();
    const run: { reply?: CallResult | Promise<CallResult>; timer?: Timer } = {};
    const passed = (): void => {
      run.timer?.cancel();
      void Promise.resolve((run.reply ??= dispatch())).then(replied.resolve);
    };
    const warnSkipped = (thrown: unknown): true => {
      const err = thrown instanceof Error ? thrown : messageOf(thrown);
      logger.warn(
        { event: 'interceptor.skipped-next', group: group.name, operation: operation.name, err },
        'a servant interceptor cannot stop a call, so the call runs anyway',
      );
      return true;
    };
    const result = replied.promise.then((reply) => {
      const read = readAnswer(operation, reply, parse);
      if (read.status === 'rejected') throw read.reason;
      return read.value;
    });
    const interceptorRun: InterceptorRun<InterceptedCall> = {
      interceptors: environment.interceptors?.servant ?? [],
      logger,
      result: handled(result),
      amended: (call) => call,
      passed,
      dropped: warnSkipped,
    };
    void intercept(interceptorRun, {
      interface: this.#deps.interface,
      operation: operation.name,
      readonly: operation.readonly,
      metadata: frame.metadata,
      arguments: () => operation.decodeArguments(body, parse),
      view,
      rank: view.rank,
    });
    if (run.reply) return run.reply;
    run.timer = clock.after(NEXT_TIMEOUT_MS, () => {
      warnSkipped(`next was not called in ${NEXT_TIMEOUT_MS} ms`);
      passed();
    });
    return replied.promise;
  }
}
