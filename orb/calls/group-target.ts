import type { CallOptions } from '../call-options.js';
import { BAD_PARAM } from '../exceptions.js';
import { MAX_VALUE_BYTES } from '../limits.js';
import type { Operation, ReferenceParser } from '../operation.js';
import { targetOf, type Reference, type Target } from '../reference.js';
import { formatReference, type Profile } from '../reference-string.js';
import { apartFromCall, currentCall } from '../servant.js';
import type { Outcome } from './call.js';
import type { Chain } from './protocol.js';
import { interpret } from './results.js';
import type { Route } from './route.js';

const NO_CHAIN: Chain = [];

/** What a reference calls through: it marshals, and hands the call to the group's route. */
export class GroupTarget implements Target {
  readonly groupId: string;
  readonly ids: readonly string[];
  readonly registry: readonly string[];
  readonly policy: string;
  readonly route: Route;
  readonly parse: ReferenceParser;

  constructor(profile: Profile, route: Route, parse: ReferenceParser) {
    this.groupId = profile.groupId;
    this.ids = profile.ids;
    this.registry = profile.registry;
    this.policy = profile.policy;
    this.route = route;
    this.parse = parse;
  }

  static of(reference: Reference): GroupTarget {
    const target = targetOf(reference);
    if (target instanceof GroupTarget) return target;
    throw new BAD_PARAM('the reference does not belong to an ORB');
  }

  stringify(): string {
    const { groupId, ids, registry, policy } = this;
    return formatReference({ groupId, ids, registry, policy, addresses: this.route.contact.addresses });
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
      const invocation = { operation, body, options, chain: NO_CHAIN };
      const outcome: Outcome = {
        failed: reject,
        replied: (replies) => {
          const result = interpret(operation, replies, collect, this.parse);
          if (result.status === 'fulfilled') resolve(result.value);
          else reject(result.reason);
        },
      };
      if (outer) apartFromCall(() => outer.nest(this, invocation, outcome));
      else this.route.submit(invocation, outcome);
    });
  }
}
