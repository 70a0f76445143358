import type { Environment } from '../../orb/environment/environment.js';
import { MARSHAL, messageOf, TIMEOUT, UNKNOWN } from '../../orb/exceptions.js';
import { MAX_VALUE_BYTES } from '../../orb/limits.js';
import type { EventLogger } from '../../orb/log-events.js';
import type { Operation, ReferenceParser } from '../../orb/object/operation.js';
import { runAsCall, type Servant } from '../../orb/object/servant.js';
import { Status, userException } from '../../orb/protocol/client-messages.js';
import type { CallFrame, GroupIdentity } from './call-frame.js';
import { DONE, failure, refusal, type CallResult } from './call-result.js';
import { ServantInterceptors } from './servant-interceptors.js';

const MAX_MESSAGE_LENGTH = 4096;

interface DispatcherDeps {
  readonly environment: Environment;
  readonly group: GroupIdentity;
  readonly servant: Servant<unknown>;
  readonly parse: ReferenceParser;
}

/**
 * Calls a servant's methods. A return value and an exception both become a `CallResult`, so `dispatch` never throws.
 */
export class Dispatcher {
  readonly counts = { calls: 0, reads: 0, failures: 0 };
  readonly #group: string;
  readonly #servant: Servant<unknown>;
  readonly #parse: ReferenceParser;
  readonly #logger: EventLogger;
  readonly #interceptors: ServantInterceptors | undefined;
  #pending: { readonly operation: Operation; readonly abandon: (result: CallResult) => void } | undefined;

  constructor({ environment, group, servant, parse }: DispatcherDeps) {
    this.#group = group.name;
    this.#servant = servant;
    this.#parse = parse;
    this.#logger = environment.logger;
    if (environment.interceptors?.servant?.length) {
      this.#interceptors = new ServantInterceptors({ environment, parse, interface: servant.$interface.name });
    }
  }

  /** The name of the operation that is being waited for. */
  get awaiting(): string | undefined {
    return this.#pending?.operation.name;
  }

  /** Returns a promise only if an interceptor or the method is asynchronous, or the method made nested calls. */
  dispatch(operation: Operation, body: Uint8Array, frame: CallFrame): CallResult | Promise<CallResult> {
    if (operation.readonly) this.counts.reads++;
    else this.counts.calls++;
    if (!this.#interceptors) return this.#dispatch(operation, body, frame);
    return this.#interceptors.around(operation, body, frame, () => this.#dispatch(operation, body, frame));
  }

  #dispatch(operation: Operation, body: Uint8Array, frame: CallFrame): CallResult | Promise<CallResult> {
    let values: unknown[];
    try {
      values = operation.decodeArguments(body, this.#parse);
    } catch (error) {
      return refusal(new MARSHAL(`the arguments of ${operation.name} cannot be read: ${messageOf(error)}`));
    }
    let result: CallResult | Promise<CallResult>;
    try {
      const value = runAsCall(frame, invoke, this.#servant, operation.method, values);
      result = isThenable(value) ? this.#awaited(operation, value) : this.#returned(operation, value);
    } catch (thrown) {
      result = this.#threw(operation, thrown);
    }
    if (result instanceof Promise || frame.steps > 0) return this.#finish(operation, result, frame);
    frame.end();
    return result;
  }

  /** Stops waiting for the method that is running, if it is `readonly` and so has changed nothing. */
  abandonRead(afterMs: number): boolean {
    const { operation, abandon } = this.#pending ?? {};
    if (!operation?.readonly) return false;
    abandon?.(failure(new TIMEOUT(`${operation.name} had kept other calls waiting for ${afterMs} ms`, 'maybe')));
    return true;
  }

  async #finish(
    operation: Operation,
    pending: CallResult | Promise<CallResult>,
    frame: CallFrame,
  ): Promise<CallResult> {
    const result = await new Promise<CallResult>((resolve) => {
      this.#pending = { operation, abandon: resolve };
      void Promise.resolve(pending).then(resolve);
    });
    this.#pending = undefined;
    while (frame.unfinished) await frame.unfinished;
    frame.end();
    return result;
  }

  async #awaited(operation: Operation, value: PromiseLike<unknown>): Promise<CallResult> {
    try {
      return this.#returned(operation, await value);
    } catch (thrown) {
      return this.#threw(operation, thrown);
    }
  }

  #returned(operation: Operation, value: unknown): CallResult {
    return this.#encoded(operation, 'result', Status.returned, () => operation.encodeResult(value));
  }

  #threw(operation: Operation, thrown: unknown): CallResult {
    return this.#encoded(operation, 'exception', Status.raised, () => {
      const declared = operation.encodeException(thrown);
      if (declared) return userException.encode(declared);
      const what = `${thrown instanceof Error ? `${messageOf(thrown.name)}: ` : ''}${messageOf(thrown)}`;
      const fields = { group: this.#group, operation: operation.name, err: thrown instanceof Error ? thrown : what };
      this.#logger.warn({ event: 'servant.operation-threw', ...fields }, 'a servant threw');
      throw new UNKNOWN(`${operation.name} threw ${what.slice(0, MAX_MESSAGE_LENGTH)}`, 'maybe');
    });
  }

  #encoded(operation: Operation, what: string, status: number, encode: () => Uint8Array): CallResult {
    try {
      const body = encode();
      if (body.length > MAX_VALUE_BYTES)
        throw new RangeError(`it takes ${body.length} bytes; the limit is ${MAX_VALUE_BYTES}`);
      return body.length === 0 && status === Status.returned ? DONE : { status, body };
    } catch (error) {
      this.counts.failures++;
      if (error instanceof UNKNOWN) return failure(error);
      return failure(new MARSHAL(`the ${what} of ${operation.name} cannot be sent: ${messageOf(error)}`, 'yes'));
    }
  }
}

function invoke(servant: object, name: string, values: unknown[]): unknown {
  const method: unknown = Reflect.get(servant, name);
  if (typeof method !== 'function') throw new TypeError(`the servant has no method ${name}`);
  return Reflect.apply(method, servant, values);
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && 'then' in value && typeof value.then === 'function';
}
