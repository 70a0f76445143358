import type { Environment } from '../environment/environment.js';
import { BAD_PARAM } from '../exceptions.js';
import { MAX_VALUE_BYTES } from '../limits.js';
import { checkCombination, DEFAULT_TIMEOUT_MS, type CallOptions } from '../object/call-options.js';
import { amend, NO_METADATA } from '../object/metadata.js';
import type { Operation, ReferenceParser } from '../object/operation.js';
import { targetOf, type Reference, type Target } from '../object/reference.js';
import { formatReference, type ReferenceProfile } from '../object/reference-string.js';
import { apartFromCall, currentCall, type RunningCall } from '../object/servant.js';
import type { GroupChange } from '../object/view.js';
import type { Chain } from '../protocol/client-messages.js';
import type { Invocation } from './call.js';
import { ClientInterceptorChain } from './client-interceptors.js';
import type { GroupClient } from './group-client.js';
import { ReplyVoter } from './reply-voter.js';
import { interpret, type CallCompletion } from './results.js';
import type { Subscription } from './subscription.js';
import { readChanges } from './subscription-reader.js';

const NO_CHAIN: Chain = [];

export interface TargetDeps {
  readonly environment: Environment;
  readonly parse: ReferenceParser;
  /** The scoped name of the group's interface. */
  readonly name: string;
  readonly intercepted: boolean;
  readonly subscribe: (timeoutMs: number) => Subscription;
}

/** A servant's running call, through which the servant's calls to other groups must go. */
export interface OuterCall extends RunningCall {
  nest(target: GroupTarget, invocation: Invocation, completion: CallCompletion): void;
}

function isOuterCall(call: RunningCall | undefined): call is OuterCall {
  return call !== undefined && 'nest' in call;
}

/** The target of a reference. It marshals each call, and submits it to the group's client. */
export class GroupTarget implements Target {
  readonly groupId: string;
  readonly ids: readonly string[];
  readonly registry: readonly string[];
  readonly policy: string;
  readonly client: GroupClient;
  readonly parse: ReferenceParser;
  readonly #deps: TargetDeps;

  constructor(profile: ReferenceProfile, client: GroupClient, deps: TargetDeps) {
    this.groupId = profile.groupId;
    this.ids = profile.ids;
    this.registry = profile.registry;
    this.policy = profile.policy;
    this.client = client;
    this.parse = deps.parse;
    this.#deps = deps;
  }

  static of(reference: Reference): GroupTarget {
    const target = targetOf(reference);
    if (target instanceof GroupTarget) return target;
    throw new BAD_PARAM('the reference does not belong to an ORB');
  }

  stringify(): string {
    const { groupId, ids, registry, policy } = this;
    return formatReference({ groupId, ids, registry, policy, addresses: this.client.contact.addresses });
  }

  invoke(operation: Operation, values: readonly unknown[], options: CallOptions, collect: boolean): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const body = operation.encodeArguments(values);
      if (body.length > MAX_VALUE_BYTES) {
        throw new BAD_PARAM(
          `the arguments of ${operation.name} take ${body.length} bytes; the limit is ${MAX_VALUE_BYTES}`,
        );
      }
      const outer = currentCall();
      const metadata = options.metadata ? amend(outer?.metadata ?? NO_METADATA, options.metadata) : outer?.metadata;
      checkCombination(options, operation.readonly, collect);
      const voter = options.vote ? () => this.#voter(operation, options) : undefined;
      const invocation = { operation, body, options, chain: NO_CHAIN, metadata, voter };
      const completion: CallCompletion = {
        failed: reject,
        replied: (replies) => {
          const result = interpret(operation, replies, collect, this.parse);
          if (result.status === 'fulfilled') resolve(result.value);
          else reject(result.reason);
        },
      };
      if (isOuterCall(outer))
        apartFromCall(() => outer.nest(this, this.#withInterceptors(invocation, collect), completion));
      else this.client.submit(this.#withInterceptors(invocation, collect), completion);
    });
  }

  watch({ signal, timeoutMs = DEFAULT_TIMEOUT_MS }: CallOptions): AsyncIterableIterator<GroupChange> {
    return readChanges({ subscribe: () => this.subscribe(timeoutMs), parse: this.parse, signal });
  }

  subscribe(timeoutMs: number): Subscription {
    return this.#deps.subscribe(timeoutMs);
  }

  #voter(operation: Operation, { onDissent }: CallOptions): ReplyVoter {
    const { name, parse, environment } = this.#deps;
    return new ReplyVoter({
      label: this.client.label,
      interfaceName: name,
      operation,
      parse,
      logger: environment.logger,
      onDissent,
    });
  }

  #withInterceptors(invocation: Invocation, collect: boolean): Invocation {
    const { intercepted, name, parse, environment } = this.#deps;
    const { operation, body, metadata = NO_METADATA } = invocation;
    // Operations that start with `$` are the runtime's own.
    if (!intercepted || operation.name.startsWith('$')) return invocation;
    const call = {
      interface: name,
      operation: operation.name,
      readonly: operation.readonly,
      metadata,
      arguments: () => operation.decodeArguments(body, parse),
    };
    const interceptors = ClientInterceptorChain.prepare({
      environment,
      call,
      read: (replies) => interpret(operation, replies, collect, parse),
    });
    return { ...invocation, interceptors };
  }
}
