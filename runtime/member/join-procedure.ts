import { withTimeout } from '../../orb/async/waiting.js';
import type { GroupTarget } from '../../orb/client/group-target.js';
import type { OrbCore } from '../../orb/client/orb-core.js';
import type { Environment } from '../../orb/environment/environment.js';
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
import type { Recovery, RecoveryPlan } from '../features/durability/recovery.js';
import type { SourceDependency } from '../features/sources/source-dependency.js';
import { processOf } from '../gcs/peers/protocol.js';
import type { Replica } from '../replica/replica.js';
import type { ReplicaEnding } from '../replica/replica-parts.js';
import { claimFromCreator, discover, type DiscoveryResult } from './discovery.js';
import { listsLostMembers, type Registry } from './registry.js';

/** What to do when the group has had members, and all are gone. `found` takes it for new, unless a data folder says otherwise. */
export type IfDead = 'fail' | 'wait' | 'restart' | 'found';

export interface JoinDeps {
  readonly environment: Environment;
  readonly orbCore: OrbCore;
  readonly target: GroupTarget;
  /** What messages call the group. */
  readonly name: string;
  readonly address: string;
  readonly process: string;
  readonly site: string;
  /** Only in a target group. */
  readonly sourceDependency: SourceDependency | undefined;
  readonly registries: readonly Registry[];
  readonly ifDead: IfDead;
  /** The processes of the members in the last view that held this servant. */
  readonly acquaintances: readonly string[];
  /** Only with a data folder. */
  readonly recovery: Recovery | undefined;
  /** Settles when the servant is to stop trying. */
  readonly cancelled: Promise<never>;
  /** Starts a new replica. Resolves once the servant has had its first view, or with how the replica ended. */
  readonly attempt: (start: (replica: Replica) => void) => Promise<ReplicaEnding | undefined>;
}

const PATIENCE_MS = 30_000;
/** The members of a durable group may be started by hand, wait for an operator, or have a slow call in their log. */
const RECOVERY_PATIENCE_MS = 3_600_000;
const MAX_BACKOFF_MS = 250;
const MAX_RESTARTS = 1000;
const ENLIST_MS = 1000;
/** A join that has got nowhere for this long says why, once. */
const QUIET_MS = 5000;

/** Gets a servant into its group: finds the members and joins them, or wins the right to be the first. */
export class JoinProcedure {
  claiming = false;
  /** Why the last attempt failed. */
  problem: string | undefined;
  /** Resolves when the current attempt may enter the view, or with the reason that it may not. */
  enlisted: Promise<string | undefined> = Promise.resolve(undefined);
  readonly #deps: JoinDeps;
  #progressAt: number;
  #recorded = false;
  /** An attempt that failed has left the servant with some of the group's state. */
  #overwritten = false;

  constructor(deps: JoinDeps) {
    this.#deps = deps;
    this.#progressAt = deps.environment.clock.now();
  }

  onProgress(): void {
    this.#progressAt = this.#deps.environment.clock.now();
  }

  /** A big state may take any time to move, so the deadline is on progress. */
  async run(): Promise<void> {
    const { environment, orbCore, target, name, address, registries, cancelled, recovery, sourceDependency, site } =
      this.#deps;
    const { clock, random } = environment;
    // Members that died on other hosts cannot be proved dead, but an engine gives them up in time.
    const patienceMs = Math.max(DNS_TIMEOUT_MS, ...registries.map(({ forgetsAfterMs }) => forgetsAfterMs));
    const waitUntil = clock.now() + RECOVERY_PATIENCE_MS;
    let backoffMs = 0;
    let warnAt = clock.now() + QUIET_MS;
    for (let restarts = 0; ;) {
      await Promise.race([recovery?.prepare(address), cancelled]);
      const surveyed = discover(orbCore, target.groupId, target.client.contact.addresses, registries);
      const finding = await Promise.race([surveyed, cancelled]);
      const shunned = finding.kind === 'serving' && finding.inactive && recovery?.shuns(finding.inactive);
      const down = shunned === true || (finding.kind !== 'serving' && finding.kind !== 'destroyed');
      if (!down) recovery?.standBack();
      const objection =
        sourceDependency && finding.kind !== 'destroyed'
          ? await Promise.race([sourceDependency.joinBlocker(site), cancelled])
          : undefined;
      const needless = finding.kind === 'serving' && !finding.inactive && finding.members.length > 1;
      const unfit =
        needless && recovery?.slowDisk ? await Promise.race([recovery.diskObjection(), cancelled]) : undefined;
      const course = down && !objection ? await Promise.race([recovery?.decide(), cancelled]) : undefined;
      if (course ?? unfit ?? (objection && sourceDependency?.patient)) this.onProgress();
      const problem = objection ?? unfit ?? (await (course ? this.#follow(course) : this.#act(finding)));
      this.problem = problem;
      if (problem === undefined) return;
      environment.logger.debug({ event: 'join.attempt-failed', group: name, reason: problem }, 'could not join yet');
      if (!course && (unfit !== undefined || finding.kind === 'unsettled') && clock.now() >= warnAt) {
        warnAt = Infinity;
        environment.logger.warn({ event: 'join.waiting', group: name, reason: problem }, `waiting to join ${name}`);
      }
      const late = course?.kind === 'wait' ? clock.now() >= waitUntil : ++restarts > MAX_RESTARTS;
      if (late || clock.now() - this.#progressAt >= patienceMs)
        throw new TRANSIENT(`could not join ${name}: ${problem}${this.#remedyFor(finding, course)}`);
      backoffMs = Math.min(backoffMs * 2 + 4, MAX_BACKOFF_MS);
      await withTimeout(clock, backoffMs * (0.5 + random.fraction() / 2), cancelled, () => undefined);
    }
  }

  #remedyFor(finding: DiscoveryResult, course: RecoveryPlan | undefined): string {
    if (course || finding.kind !== 'unsettled' || this.#deps.ifDead !== 'restart') return '';
    return '. The group may be alive. If you know that no member is running, free its name with objectgroup unbind';
  }

  async #follow(course: RecoveryPlan): Promise<string | undefined> {
    if (course.kind === 'wait') return course.reason;
    const { viewId } = course;
    if (course.kind === 'resume')
      return this.attempt((replica) => replica.resume(viewId, course.readable, course.terms), RECOVERY_PATIENCE_MS);
    return this.#bootstrap(() => Promise.resolve(viewId));
  }

  /** Returns why it did not work this time. */
  async #act(finding: DiscoveryResult): Promise<string | undefined> {
    const { orbCore, target, name, address, process, ifDead } = this.#deps;
    const { groupId } = target;
    if (ifDead === 'found' && finding.kind === 'lifeless') return this.#bootstrap(() => Promise.resolve(1));
    switch (finding.kind) {
      case 'destroyed':
        throw new OBJECT_NOT_EXIST(`${name} was destroyed${this.#deps.recovery?.leftover ?? ''}`);
      case 'denied':
        throw new NO_PERMISSION(`could not join ${name}: ${finding.problem}`);
      case 'unsettled':
        if (this.#recorded && finding.recorded === false && ifDead === 'restart') {
          this.#checkFresh();
          throw new TRANSIENT(`${name} was given up for dead (${finding.problem})`);
        }
        this.#recorded ||= finding.recorded === true;
        return finding.problem;
      case 'serving': {
        const { viewId, members } = finding;
        target.client.contact.follow(members.map((member) => member.address));
        // Members ignore a joiner that they refuse. A claim needs the same right, and is answered.
        const asked = this.#deps.environment.transport.tls ? members : [];
        const claims = asked.map((each) =>
          claimFromCreator(orbCore, each.address, { groupId, address, destroy: false }),
        );
        if (claims.length > 0) await Promise.race([Promise.all(claims), this.#deps.cancelled]);
        this.enlisted = this.#enlist(viewId, members);
        let joiner: Replica | undefined;
        const problem = await this.attempt((replica) => (joiner = replica).join(viewId, members));
        this.#overwritten ||= joiner?.tookState === true;
        return problem;
      }
      case 'unfounded':
        return this.#bootstrap(async () =>
          (await claimFromCreator(orbCore, finding.creator, { groupId, address, destroy: false })) ? 1 : undefined,
        );
      case 'lifeless': {
        const { source, problem } = finding;
        if (source?.record.durable && ifDead !== 'wait')
          throw new INITIALIZE(
            `could not join ${name}: it is durable and down, and resumes only from its data folders`,
          );
        if (source && (source.record.viewId === 0 || ifDead === 'restart')) {
          return this.#bootstrap(() => source.registry.claim(groupId, source.record, { address, process }));
        }
        if (ifDead !== 'wait' && (source ?? !finding.registryUnreachable))
          throw new TRANSIENT(`could not join ${name}: none of its members is running (${problem})`);
        return problem;
      }
    }
  }

  /**
   * A registry that lives but has not heard of a joiner could take the group for dead once the members that it knows
   * are. A registry that is not running waits for live groups to report when it starts. A member that joins again need
   * not wait if all the members saw it go, since they keep it on record. Nor need a member of a durable group, which is
   * never taken for dead.
   */
  async #enlist(viewId: number, members: readonly Member[]): Promise<string | undefined> {
    const { environment, target, address, registries, ifDead, recovery, acquaintances } = this.#deps;
    const onRecord =
      ifDead === 'wait' &&
      registries.every(listsLostMembers) &&
      members.every(({ id }) => acquaintances.includes(processOf(id)));
    const tell = (registry: Registry, again = true): Promise<string | undefined> =>
      registry.register(target.groupId, viewId, address).then(
        () => undefined,
        (error: unknown) => {
          // A naming service that restarts loses the call. It does no harm to make it twice.
          if (again && error instanceof TRANSIENT && error.completed === 'maybe') return tell(registry, false);
          return error instanceof NotRunning ? undefined : messageOf(error);
        },
      );
    const told = Promise.all(registries.map((registry) => tell(registry))).then((problems) => problems.find(Boolean));
    return onRecord || recovery?.holdsState
      ? withTimeout(
          environment.clock,
          ENLIST_MS,
          told.then(() => undefined),
          () => undefined,
        )
      : told;
  }

  /** A part of a dead group's state, without its sessions and keys, must not pass for a new group's. */
  #checkFresh(): void {
    if (!this.#overwritten) return;
    const reason = 'every member stopped while this servant was taking its state; start again with a new servant';
    throw new INITIALIZE(`could not join ${this.#deps.name}: ${reason}`);
  }

  async #bootstrap(claim: () => Promise<number | undefined>): Promise<string | undefined> {
    const { environment, name, cancelled } = this.#deps;
    this.#checkFresh();
    this.claiming = true;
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
      this.claiming = false;
    }
  }

  /** One try, with its deadline. Returns why it did not work this time. */
  async attempt(start: (replica: Replica) => void, patienceMs = PATIENCE_MS): Promise<string | undefined> {
    const { environment, name, cancelled } = this.#deps;
    const { clock } = environment;
    const outcome = Promise.race([this.#deps.attempt(start), cancelled]);
    for (;;) {
      const ending = await withTimeout<ReplicaEnding | undefined | 'late'>(
        clock,
        PATIENCE_MS / 4,
        outcome,
        () => 'late',
      );
      if (ending === undefined) return undefined;
      if (ending === 'late') {
        if (clock.now() - this.#progressAt < patienceMs) continue;
        const causes = 'a member or its engine cannot be reached, or get_state, set_state or a call is stuck';
        throw new TIMEOUT(`could not join ${name}: no progress in ${patienceMs} ms; ${causes}`);
      }
      if (ending.why === 'destroyed') throw new OBJECT_NOT_EXIST(`${name} was destroyed`);
      if (ending.why !== 'refused') return ending.reason;
      throw new INITIALIZE(`could not join ${name}: ${ending.reason}`, 'no', { cause: ending.cause });
    }
  }
}
