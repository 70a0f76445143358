import { Backoff } from '../../orb/async/backoff.js';
import { withTimeout } from '../../orb/async/waiting.js';
import {
  INITIALIZE,
  messageOf,
  NO_PERMISSION,
  NotRunning,
  OBJECT_NOT_EXIST,
  TIMEOUT,
  TRANSIENT,
} from '../../orb/exceptions.js';
import type { Member } from '../../orb/object/view.js';
import { DNS_TIMEOUT_MS } from '../../orb/transport/dns.js';
import { processOf } from '../gcs/peers/protocol.js';
import type { GroupView } from '../gcs/view.js';
import { QUIESCE_MS } from '../replica/executor.js';
import type { Replica } from '../replica/replica.js';
import type { ReplicaEnding } from '../replica/replica-status.js';
import { claimFromCreator } from './control-requests.js';
import { discover, type DiscoveryResult } from './discovery.js';
import type { JoinAttempts, JoinPlan, MemberContext, MemberExtension } from './extension.js';
import type { LocalNode } from './local-node.js';
import { listsLostMembers, type Registry } from './registry.js';

/**
 * What to do when the group has had members, and all are gone: `fail`, `wait` for one to come back, `restart` the group
 * if its record can be claimed, or `bootstrap` it without asking. A data folder overrides this.
 */
export type IfDead = 'fail' | 'wait' | 'restart' | 'bootstrap';

export interface JoinDeps extends MemberContext {
  readonly node: LocalNode;
  readonly ifDead: IfDead;
  readonly extensions: readonly MemberExtension[];
  /** The last view that included this servant. */
  readonly lastView: GroupView | undefined;
  /** Rejects when the servant is to stop trying. */
  readonly cancelled: Promise<never>;
  /** Resolves when no earlier replica is using the servant. */
  readonly servantIdle: () => Promise<void>;
  readonly newReplica: (onProgress: () => void) => NewReplica;
}

export interface NewReplica {
  readonly replica: Replica;
  /** Resolves with undefined once the servant has had the replica's first view, or with how the replica ended before that. */
  readonly outcome: Promise<ReplicaEnding | undefined>;
}

/** A large state may take any time to move, so this limits the time without progress. */
const ATTEMPT_TIMEOUT_MS = 30_000;
/** The members of a durable group may be started by hand, wait for an operator, or have a slow call in their log. */
const RECOVERY_TIMEOUT_MS = 3_600_000;
const MAX_ROUNDS = 1000;
const REGISTER_MS = 1000;
const WARN_AFTER_MS = 5000;

/**
 * Gets a servant into its group. Each round discovers the group, makes a plan, and carries it out: join the members,
 * bootstrap the group, recover it from a log, or wait. The rounds go on until the servant has had a view.
 */
export class JoinProcedure implements JoinAttempts {
  /** The servant has asked for the right to bootstrap the group, so other joiners must not take it for absent. */
  bootstrapping = false;
  /** Why the last round failed. */
  problem: string | undefined;
  readonly #deps: JoinDeps;
  #progressAt: number;
  /** An earlier round found the group in a registry. */
  #wasRecorded = false;
  /** An attempt that failed has left the servant with some of the group's state. */
  #overwritten = false;

  constructor(deps: JoinDeps) {
    this.#deps = deps;
    this.#progressAt = deps.environment.clock.now();
  }

  async run(): Promise<void> {
    const { environment, name, registries, cancelled } = this.#deps;
    const { clock, random, logger } = environment;
    // Members that died on other hosts cannot be proved dead, but an engine forgets them in time.
    const timeoutMs = Math.max(DNS_TIMEOUT_MS, ...registries.map(({ forgetsAfterMs }) => forgetsAfterMs));
    const backoff = new Backoff(random, { firstMs: 4, maxMs: 250 });
    const waitUntil = clock.now() + RECOVERY_TIMEOUT_MS;
    let warnAt = clock.now() + WARN_AFTER_MS;
    for (let rounds = 0; ;) {
      const plan = await this.#plan();
      const problem = (this.problem = await this.#carryOut(plan));
      if (problem === undefined) return;

      const { expected, warn, remedy } = plan.kind === 'wait' ? plan : {};
      logger.debug({ event: 'join.attempt-failed', group: name, reason: problem }, 'could not join yet');
      if (warn && clock.now() >= warnAt) {
        warnAt = Infinity;
        logger.warn({ event: 'join.waiting', group: name, reason: problem }, `waiting to join ${name}`);
      }
      const exhausted = expected ? clock.now() >= waitUntil : ++rounds > MAX_ROUNDS;
      if (exhausted || clock.now() - this.#progressAt >= timeoutMs)
        throw new TRANSIENT(`could not join ${name}: ${problem}${remedy === undefined ? '' : `. ${remedy}`}`);
      await withTimeout(clock, backoff.nextDelayMs(), cancelled, () => undefined);
    }
  }

  async #plan(): Promise<JoinPlan> {
    const { orbCore, target, registries, node, extensions, cancelled } = this.#deps;
    for (const extension of extensions) await Promise.race([extension.beforeDiscovery?.(node), cancelled]);
    const discovery = discover(orbCore, target.groupId, target.client.contact.addresses, registries);
    const found = await Promise.race([discovery, cancelled]);
    for (const extension of extensions) extension.onDiscovered?.(found);
    for (const extension of extensions) {
      const plan = extension.plan && (await Promise.race([extension.plan(found), cancelled]));
      if (!plan) continue;
      if (plan.kind !== 'wait' || plan.expected) this.onProgress();
      return plan;
    }
    return this.#defaultPlan(found);
  }

  #defaultPlan(found: DiscoveryResult): JoinPlan {
    const { orbCore, target, name, node, ifDead } = this.#deps;
    const [{ groupId }, { address, process }] = [target, node];
    switch (found.kind) {
      case 'serving':
        return { kind: 'join', viewId: found.viewId, members: found.members };
      case 'destroyed':
        throw new OBJECT_NOT_EXIST(`${name} was destroyed`);
      case 'denied':
        throw new NO_PERMISSION(`could not join ${name}: ${found.problem}`);
      case 'never-started': {
        const claim = async (): Promise<number | undefined> =>
          (await claimFromCreator(orbCore, found.creator, { groupId, address, destroy: false })) ? 1 : undefined;
        return { kind: 'bootstrap', claim };
      }
      case 'inconclusive': {
        if (this.#wasRecorded && found.recorded === false && ifDead === 'restart') {
          this.#checkServantIsFresh();
          throw new TRANSIENT(`${name} is presumed dead, because its record was removed (${found.problem})`);
        }
        this.#wasRecorded ||= found.recorded === true;
        const remedy =
          'The group may be alive. If you know that no member is running, free its name with objectgroup unbind';
        return { kind: 'wait', reason: found.problem, warn: true, remedy: ifDead === 'restart' ? remedy : undefined };
      }
      case 'no-members': {
        const { source, problem } = found;
        if (ifDead === 'bootstrap') return { kind: 'bootstrap', claim: () => Promise.resolve(1) };
        if (source?.record.durable && ifDead !== 'wait')
          throw new INITIALIZE(
            `could not join ${name}: it is durable and down, and resumes only from its data folders; start its members with their folders`,
          );
        if (source && (source.record.viewId === 0 || ifDead === 'restart'))
          return {
            kind: 'bootstrap',
            claim: () => source.registry.claim(groupId, source.record, { address, process }),
          };
        if (ifDead !== 'wait' && (source ?? !found.registryUnreachable))
          throw new TRANSIENT(
            `could not join ${name}: none of its members is running (${problem}); start the group before joining it`,
          );
        return { kind: 'wait', reason: problem };
      }
    }
  }

  /** Resolves with why the plan did not get the servant into the group, if it did not. */
  async #carryOut(plan: JoinPlan): Promise<string | undefined> {
    switch (plan.kind) {
      case 'join':
        return this.#join(plan.viewId, plan.members);
      case 'bootstrap':
        return this.#bootstrap(plan.claim);
      case 'recover':
        return this.attempt((replica) => void replica.recover(plan.viewId, plan.replay), RECOVERY_TIMEOUT_MS);
      case 'wait':
        return plan.reason;
    }
  }

  async #join(viewId: number, members: readonly Member[]): Promise<string | undefined> {
    const { environment, orbCore, target, node, cancelled } = this.#deps;
    target.client.contact.follow(members.map(({ address }) => address));
    if (environment.transport.tls) {
      // Members ignore a joiner that is not authorized. A claim needs the same right, and gets a reply that says so.
      const claim = { groupId: target.groupId, address: node.address, destroy: false };
      const claims = members.map(({ address }) => claimFromCreator(orbCore, address, claim));
      await Promise.race([Promise.all(claims), cancelled]);
    }
    // The registration runs during the state transfer, and the joiner waits for it before it enters the view.
    const registered = this.#register(viewId, members);
    let joiner: Replica | undefined;
    const problem = await this.attempt((replica) => (joiner = replica).join(viewId, members, () => registered));
    this.#overwritten ||= joiner?.transfer.installStarted === true;
    return problem;
  }

  /**
   * Adds the joiner to the group's record. Resolves when it may enter the view, or with the reason that it may not.
   *
   * A running registry that has not heard of a joiner could take the group for dead once the members that it knows are
   * dead. A registry that is not running is no danger, since it waits for live groups to report when it starts. A
   * member that joins again need not wait if all the members saw it go, since they keep it on the record. Nor need a
   * member of a durable group, which is never taken for dead.
   */
  async #register(viewId: number, members: readonly Member[]): Promise<string | undefined> {
    const { environment, target, node, registries, ifDead, extensions, lastView } = this.#deps;
    const tell = (registry: Registry, retry = true): Promise<string | undefined> =>
      registry.register(target.groupId, viewId, node.address).then(
        () => undefined,
        (error: unknown) => {
          // A naming service that restarts loses the call. It does no harm to make the call twice.
          if (retry && error instanceof TRANSIENT && error.completed === 'maybe') return tell(registry, false);
          return error instanceof NotRunning ? undefined : messageOf(error);
        },
      );
    const problem = Promise.all(registries.map((registry) => tell(registry))).then((each) => each.find(Boolean));

    const lastViewProcesses = lastView?.members.map(({ id }) => processOf(id)) ?? [];
    const onRecord =
      ifDead === 'wait' &&
      registries.every(listsLostMembers) &&
      members.every(({ id }) => lastViewProcesses.includes(processOf(id)));
    if (!onRecord && !extensions.some(({ storesState }) => storesState)) return problem;
    await withTimeout(environment.clock, REGISTER_MS, problem, () => undefined);
    return undefined;
  }

  async #bootstrap(claim: () => Promise<number | undefined>): Promise<string | undefined> {
    const { environment, name, cancelled } = this.#deps;
    this.#checkServantIsFresh();
    this.bootstrapping = true;
    try {
      const viewId = await Promise.race([claim(), cancelled]);
      if (viewId === undefined) return 'another process is starting the group';
      if (viewId > 1)
        environment.logger.warn(
          { event: 'group.state-reset', group: name },
          `every member of ${name} had stopped, so its state is new`,
        );
      return await this.attempt((replica) => replica.bootstrap(viewId));
    } finally {
      this.bootstrapping = false;
    }
  }

  /** A part of a dead group's state, without its sessions and keys, must not pass for a new group's state. */
  #checkServantIsFresh(): void {
    if (!this.#overwritten) return;
    const reason = 'every member stopped while this servant was taking its state; start again with a new servant';
    throw new INITIALIZE(`could not join ${this.#deps.name}: ${reason}`);
  }

  async attempt(start: (replica: Replica) => void, timeoutMs = ATTEMPT_TIMEOUT_MS): Promise<string | undefined> {
    const { environment, name, cancelled } = this.#deps;
    const { clock } = environment;
    const outcome = Promise.race([this.#startReplica(start), cancelled]);
    for (;;) {
      const ending = await withTimeout<Awaited<typeof outcome> | 'late'>(
        clock,
        ATTEMPT_TIMEOUT_MS / 4,
        outcome,
        () => 'late',
      );
      if (ending === undefined) return undefined;
      if (ending === 'late') {
        if (clock.now() - this.#progressAt < timeoutMs) continue;
        const causes = 'a member or its engine cannot be reached, or get_state, set_state or a call is stuck';
        throw new TIMEOUT(`could not join ${name}: no progress in ${timeoutMs} ms; ${causes}`);
      }
      if (ending.why === 'destroyed') throw new OBJECT_NOT_EXIST(`${name} was destroyed`);
      if (ending.why !== 'refused') return ending.reason;
      throw new INITIALIZE(`could not join ${name}: ${ending.reason}`, 'no', { cause: ending.cause });
    }
  }

  onProgress(): void {
    this.#progressAt = this.#deps.environment.clock.now();
  }

  async #startReplica(start: (replica: Replica) => void): Promise<ReplicaEnding | undefined> {
    const { environment, name, extensions, servantIdle, newReplica } = this.#deps;
    await withTimeout(environment.clock, QUIESCE_MS, servantIdle(), () => {
      throw new TIMEOUT(`could not join ${name}: an earlier call or set_state of the servant has not ended`);
    });
    for (const extension of extensions) if (extension.beforeReplica) await extension.beforeReplica();
    const { replica, outcome } = newReplica(() => this.onProgress());
    start(replica);
    return outcome;
  }
}
