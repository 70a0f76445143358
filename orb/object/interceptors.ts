import { inspect } from 'node:util';
import { BAD_INV_ORDER, BAD_PARAM, messageOf } from '../exceptions.js';
import type { EventLogger } from '../log-events.js';
import { checkKeys } from './call-options.js';
import type { Metadata, MetadataChanges } from './metadata.js';
import type { CallContext } from './servant.js';

/** A call as an interceptor sees it. */
export interface InterceptedCall {
  /** The scoped IDL name of the group's interface, such as `Bank::Account`. */
  readonly interface: string;
  readonly operation: string;
  readonly readonly: boolean;
  readonly metadata: Metadata;
  /** A copy, made each time that it is asked for. */
  arguments(): unknown[];
}

/** Runs around a call that this ORB makes. `next` sends it, and gives a copy of its result. */
export type CallerInterceptor = (
  call: InterceptedCall,
  next: (metadata?: MetadataChanges) => Promise<unknown>,
) => unknown;

/** Runs around a call on each replica that runs it. `next` runs the servant's method, and gives a copy of its result. */
export type ServantInterceptor = (
  call: InterceptedCall & Pick<CallContext, 'view' | 'rank'>,
  next: () => Promise<unknown>,
) => unknown;

/** The first of each list is the outermost. */
export interface Interceptors {
  readonly caller?: readonly CallerInterceptor[];
  readonly servant?: readonly ServantInterceptor[];
}

export function checkInterceptors(interceptors: unknown): asserts interceptors is Interceptors {
  checkKeys('interceptor list', interceptors, ['caller', 'servant']);
  for (const side of ['caller', 'servant']) {
    const list: unknown = Reflect.get(Object(interceptors), side) ?? [];
    if (!Array.isArray(list) || list.some((each) => typeof each !== 'function')) {
      throw new BAD_PARAM(`interceptors.${side} must be an array of functions, not ${inspect(list, { depth: 0 })}`);
    }
  }
}

/** The inputs and callbacks for running one call through the caller's or the servant's interceptors. */
export interface InterceptorRun<C> {
  readonly interceptors: readonly ((call: C, next: (changes?: MetadataChanges) => Promise<unknown>) => unknown)[];
  readonly logger: EventLogger;
  /** How the call ended. No interceptor can change that. */
  readonly result: Promise<unknown>;
  /** The call as the next interceptor is to see it. */
  amended(call: C, changes: MetadataChanges): C;
  /** Every interceptor has handed the call on. */
  passed(call: C): void;
  /** An interceptor has ended without calling `next`. Returns whether the call should proceed anyway. */
  dropped(thrown: unknown): boolean;
}

/** Hands the call on at most once, whatever the interceptors do. Resolves when they have all ended, and never rejects. */
export async function intercept<C extends InterceptedCall>(run: InterceptorRun<C>, call: C, index = 0): Promise<void> {
  const interceptor = run.interceptors[index];
  if (!interceptor) {
    run.passed(call);
    return;
  }
  const { operation } = call;
  const nextCall: { taken: boolean; inner?: Promise<unknown> } = { taken: false };
  const drop = (thrown: unknown): Promise<void> =>
    run.dropped(thrown) ? intercept(run, call, index + 1) : Promise.resolve();
  const handOn = (changes: MetadataChanges | undefined): Promise<void> => {
    try {
      return intercept(run, changes === undefined ? call : run.amended(call, changes), index + 1);
    } catch (error) {
      return drop(error);
    }
  };
  const next = (changes?: MetadataChanges): Promise<unknown> => {
    if (nextCall.taken)
      return handled(Promise.reject(new BAD_INV_ORDER(`next was called again, or late, for ${operation}`)));
    nextCall.taken = true;
    return (nextCall.inner = handled(handOn(changes).then(() => run.result)));
  };

  let thrown: unknown;
  try {
    await interceptor(call, next);
  } catch (error) {
    thrown = error;
  }
  if (!nextCall.taken) {
    nextCall.taken = true;
    return drop(thrown ?? new BAD_INV_ORDER(`an interceptor of ${operation} ended without calling next`));
  }
  const reason = await nextCall.inner?.then(ignore, (error: unknown) => error);
  if (thrown === undefined || thrown === reason) return;
  const err = thrown instanceof Error ? thrown : messageOf(thrown);
  run.logger.warn(
    { event: 'interceptor.threw-late', operation, err },
    'an interceptor threw after it had called next; the call is not affected',
  );
}

/** Marks the promise as handled, because an interceptor may ignore what `next` returns. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return promise;
}

function ignore(): undefined {
  return undefined;
}
