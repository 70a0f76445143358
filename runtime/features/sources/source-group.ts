import { withTimeout } from '../../../orb/async/waiting.js';
import { GroupTarget } from '../../../orb/client/group-target.js';
import type { OrbCore } from '../../../orb/client/orb-core.js';
import type { Subscription } from '../../../orb/client/subscription.js';
import type { Clock } from '../../../orb/environment/environment.js';
import { BAD_PARAM, OBJECT_NOT_EXIST, TRANSIENT } from '../../../orb/exceptions.js';
import type { Reference } from '../../../orb/object/reference.js';
import { watchedState, type WatchedState } from '../../../orb/protocol/subscription-messages.js';
import type { Timing } from '../../gcs/timing.js';
import { discover } from '../../member/discovery.js';
import type { Registries } from '../../member/registry.js';
import { findViolation } from '../../policy/conflicts.js';
import { featuresOf, parsePolicy } from '../../policy/policy.js';
import { readSource, type SourceState } from './source-read.js';

/** Resolves with undefined if the name is not bound. */
export type Resolver = (name: string) => Promise<Reference | undefined>;

export interface SourceDeps {
  readonly clock: Clock;
  readonly orbCore: OrbCore;
  readonly registries: Registries;
  readonly resolve: Resolver;
  readonly name: string;
  readonly timing: Timing;
  /** `hint` may have changed. */
  readonly changed: () => void;
}

/** How long a read waits for the naming service, if it has an earlier reference to fall back on. */
const RESOLVE_MS = 500;
/** A subscription that has lost its members times out soon, so that a read can find the cause. */
const UNSERVED_MS = 1000;

/** Throws if the group's policy does not allow it to be a source. */
export function asSource(name: string, group: Reference): GroupTarget {
  const target = GroupTarget.of(group);
  const violation = findViolation({ ...featuresOf(parsePolicy(target.policy)), isSource: true });
  if (violation === undefined) return target;
  throw new BAD_PARAM(`${name} cannot be a source: ${violation}`);
}

/** The group that has the source's name, as one member of a target sees it. */
export class SourceGroup {
  /** The latest state from the subscription, if there is one. It may be stale, so it only decides when to read. */
  hint: WatchedState | undefined;
  readonly #deps: SourceDeps;
  readonly #stopped = new AbortController();
  #target: GroupTarget | undefined;
  #subscription: Subscription | undefined;

  constructor(deps: SourceDeps) {
    this.#deps = deps;
  }

  /**
   * Resolves with the source's state at some moment during this call, or with undefined if the source certainly had no
   * members. Throws if it cannot tell.
   */
  async read(): Promise<SourceState | undefined> {
    const named = await this.#resolve();
    const target = this.#target;
    if (!target) return undefined;
    try {
      // Long enough for the source to find a member dead.
      const timeoutMs = this.#deps.timing.failureTimeoutMs * 2 + UNSERVED_MS;
      const reading = await readSource(target.client, timeoutMs, this.#stopped.signal);
      if (!this.#subscription && !this.#stopped.signal.aborted) void this.#follow(target);
      return reading;
    } catch (error) {
      // Without a reply from the naming service, the name may belong to another group by now.
      if (named === undefined) throw error;
      if (error instanceof OBJECT_NOT_EXIST) return undefined;
      if (error instanceof TRANSIENT && (await this.#lifeless(target, named))) return undefined;
      throw error;
    }
  }

  stop(): void {
    this.#stopped.abort();
    this.#subscription?.cancel();
  }

  /**
   * Resolves with whether the name is bound, or with undefined if that is unknown. Every read resolves the name again,
   * since members that followed different groups would never agree.
   */
  async #resolve(): Promise<boolean | undefined> {
    const { clock, resolve, name } = this.#deps;
    const asked = resolve(name);
    const unknown = (): null => null;
    const group = await (this.#target ? withTimeout(clock, RESOLVE_MS, asked.catch(unknown), unknown) : asked);
    if (!group) return group === null ? undefined : false;
    const target = asSource(name, group);
    if (target.groupId !== this.#target?.groupId) this.#subscription?.cancel();
    this.#target = target;
    return true;
  }

  /**
   * Whether the source has no members, by the rule that lets `serve` start a group anew. A durable group never counts
   * as empty, only as down.
   */
  async #lifeless(target: GroupTarget, named: boolean): Promise<boolean> {
    const { orbCore, registries } = this.#deps;
    const finding = await discover(orbCore, target.groupId, target.client.contact.addresses, registries.of(target));
    if (finding.kind === 'no-members') return finding.source ? !finding.source.record.durable : !named;
    return finding.kind === 'destroyed' || finding.kind === 'never-started';
  }

  async #follow(target: GroupTarget): Promise<void> {
    const { changed } = this.#deps;
    try {
      const subscription = (this.#subscription = target.subscribe(UNSERVED_MS));
      for (let change = await subscription.next(); change; change = await subscription.next()) {
        this.hint = watchedState.decode(change.watchedState);
        changed();
      }
    } catch {
      // Without a hint the member reads the source. That read reports the same problem, or subscribes again.
    }
    const had = this.hint;
    this.#subscription = this.hint = undefined;
    // A subscription that failed at once is not reported as a change, since it would then be retried without a pause.
    if (had) changed();
  }
}
