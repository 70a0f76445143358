import type { GroupTarget } from '../../orb/calls/group-target.js';
import type { Environment } from '../../orb/environment.js';
import {
  INITIALIZE,
  messageOf,
  NO_PERMISSION,
  NotRunning,
  OBJECT_NOT_EXIST,
  TIMEOUT,
  TRANSIENT,
} from '../../orb/exceptions.js';
import { DNS_PATIENCE_MS } from '../../orb/link/dns.js';
import type { Broker } from '../../orb/orb.js';
import type { Member } from '../../orb/view.js';
import { within } from '../../orb/waiting.js';
import type { ReplicaEnding } from '../replica/replica-parts.js';
import type { Replica } from '../replica/replica.js';
import type { Tether } from '../sources/tether.js';
import { processOf } from '../toolkit/peers/protocol.js';
import type { Course, Recovery } from './recovery.js';
import { listsLostMembers, type Registry } from './registry.js';
import { claimFromCreator, survey, type Finding } from './survey.js';

/** What to do when the group has had members, and all are gone. `found` takes it for new, unless a data folder says otherwise. */
export type IfDead = 'fail' | 'wait' | 'restart' | 'found';

export interface EntrySetting {
  readonly environment: Environment;
  readonly broker: Broker;
  readonly target: GroupTarget;
  /** What messages call the group. */
  readonly name: string;
  readonly address: string;
  readonly process: string;
  readonly site: string;
  /** Only in a target group. */
  readonly tether: Tether | undefined;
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
export class Entry {
  claiming = false;
  /** Why the last attempt failed. */
  trouble: string | undefined;
  /** Resolves when the current attempt may enter the view, or with the reason that it may not. */
  enlisted: Promise<string | undefined> = Promise.resolve(undefined);
  readonly #setting: EntrySetting;
  #progressAt: number;
  #recorded = false;
  /** An attempt that failed has left the servant with some of the group's state. */
  #overwritten = false;

  constructor(setting: EntrySetting) {
    this.#setting = setting;
    this.#progressAt = setting.environment.clock.now();
  }

  onProgress(): void {
    this.#progressAt = this.#setting.environment.clock.now();
  }

  /** A big state may take any time to move, so the deadline is on progress. */
  async run(): Promise<void> {
    const { environment, broker, target, name, address, registries, cancelled, recovery, tether, site } = this.#setting;
    const { clock, random } = environment;
    // Members that died on other hosts cannot be proved dead, but an engine gives them up in time.
    const patienceMs = Math.max(DNS_PATIENCE_MS, ...registries.map(({ forgetsAfterMs }) => forgetsAfterMs));
    const waitUntil = clock.now() + RECOVERY_PATIENCE_MS;
    let backoffMs = 0;
    let warnAt = clock.now() + QUIET_MS;
    for (let restarts = 0; ;) {
      await Promise.race([recovery?.prepare(address), cancelled]);
      const surveyed = survey(broker, target.groupId, target.route.contact.addresses, registries);
      const finding = await Promise.race([surveyed, cancelled]);
      const shunned = finding.kind === 'serving' && finding.inactive && recovery?.shuns(finding.inactive);
      const down = shunned === true || (finding.kind !== 'serving' && finding.kind !== 'destroyed');
      if (!down) recovery?.standBack();
      const objection =
        tether && finding.kind !== 'destroyed' ? await Promise.race([tether.objection(site), cancelled]) : undefined;
      const needless = finding.kind === 'serving' && !finding.inactive && finding.members.length > 1;
      const unfit =
        needless && recovery?.slowDisk ? await Promise.race([recovery.diskObjection(), cancelled]) : undefined;
      const course = down && !objection ? await Promise.race([recovery?.decide(), cancelled]) : undefined;
      if (course ?? unfit ?? (objection && tether?.patient)) this.onProgress();
      const trouble = objection ?? unfit ?? (await (course ? this.#follow(course) : this.#act(finding)));
      this.trouble = trouble;
      if (trouble === undefined) return;
      environment.logger.debug({ event: 'join.attempt-failed', group: name, reason: trouble }, 'could not join yet');
      if (!course && (unfit !== undefined || finding.kind === 'unsettled') && clock.now() >= warnAt) {
        warnAt = Infinity;
        environment.logger.warn({ event: 'join.waiting', group: name, reason: trouble }, `waiting to join ${name}`);
      }
      const late = course?.kind === 'wait' ? clock.now() >= waitUntil : ++restarts > MAX_RESTARTS;
      if (late || clock.now() - this.#progressAt >= patienceMs)
        throw new TRANSIENT(`could not join ${name}: ${trouble}${this.#remedyFor(finding, course)}`);
      backoffMs = Math.min(backoffMs * 2 + 4, MAX_BACKOFF_MS);
      await within(clock, backoffMs * (0.5 + random.fraction() / 2), cancelled, () => undefined);
    }
  }

  #remedyFor(finding: Finding, course: Course | undefined): string {
    if (course || finding.kind !== 'unsettled' || this.#setting.ifDead !== 'restart') return '';
    return '. The group may be alive. If you know that no member is running, free its name with objectgroup unbind';
  }

  async #follow(course: Course): Promise<string | undefined> {
    if (course.kind === 'wait') return course.reason;
    const { viewId } = course;
    if (course.kind === 'resume')
      return this.attempt((replica) => replica.resume(viewId, course.readable, course.terms), RECOVERY_PATIENCE_MS);
    return this.#found(() => Promise.resolve(viewId));
  }

  /** Returns why it did not work this time. */
  async #act(finding: Finding): Promise<string | undefined> {
    const { broker, target, name, address, process, ifDead } = this.#setting;
    const { groupId } = target;
    if (ifDead === 'found' && finding.kind === 'lifeless') return this.#found(() => Promise.resolve(1));
    switch (finding.kind) {
      case 'destroyed':
        throw new OBJECT_NOT_EXIST(`${name} was destroyed${this.#setting.recovery?.leftover ?? ''}`);
      case 'denied':
        throw new NO_PERMISSION(`could not join ${name}: ${finding.trouble}`);
      case 'unsettled':
        if (this.#recorded && finding.recorded === false && ifDead === 'restart') {
          this.#checkFresh();
          throw new TRANSIENT(`${name} was given up for dead (${finding.trouble})`);
        }
        this.#recorded ||= finding.recorded === true;
        return finding.trouble;
      case 'serving': {
        const { viewId, members } = finding;
        target.route.contact.follow(members.map((member) => member.address));
        // Members ignore a joiner that they refuse. A claim needs the same right, and is answered.
        const asked = this.#setting.environment.transport.tls ? members : [];
        const claims = asked.map((each) =>
          claimFromCreator(broker, each.address, { groupId, address, destroy: false }),
        );
        if (claims.length > 0) await Promise.race([Promise.all(claims), this.#setting.cancelled]);
        this.enlisted = this.#enlist(viewId, members);
        let joiner: Replica | undefined;
        const trouble = await this.attempt((replica) => (joiner = replica).join(viewId, members));
        this.#overwritten ||= joiner?.tookState === true;
        return trouble;
      }
      case 'unfounded':
        return this.#found(async () =>
          (await claimFromCreator(broker, finding.creator, { groupId, address, destroy: false })) ? 1 : undefined,
        );
      case 'lifeless': {
        const { source, trouble } = finding;
        if (source?.record.durable && ifDead !== 'wait')
          throw new INITIALIZE(
            `could not join ${name}: it is durable and down, and resumes only from its data folders`,
          );
        if (source && (source.record.viewId === 0 || ifDead === 'restart')) {
          return this.#found(() => source.registry.claim(groupId, source.record, { address, process }));
        }
        if (ifDead !== 'wait' && (source ?? !finding.registryUnreachable))
          throw new TRANSIENT(`could not join ${name}: none of its members is running (${trouble})`);
        return trouble;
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
    const { environment, target, address, registries, ifDead, recovery, acquaintances } = this.#setting;
    const onRecord =
      ifDead === 'wait' &&
      registries.every(listsLostMembers) &&
      members.every(({ id }) => acquaintances.includes(processOf(id)));
    const tell = (registry: Registry, again = true): Promise<string | undefined> =>
      registry.enlist(target.groupId, viewId, address).then(
        () => undefined,
        (error: unknown) => {
          // A naming service that restarts loses the call. It does no harm to make it twice.
          if (again && error instanceof TRANSIENT && error.completed === 'maybe') return tell(registry, false);
          return error instanceof NotRunning ? undefined : messageOf(error);
        },
      );
    const told = Promise.all(registries.map((registry) => tell(registry))).then((troubles) => troubles.find(Boolean));
    return onRecord || recovery?.holdsState
      ? within(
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
    throw new INITIALIZE(`could not join ${this.#setting.name}: ${reason}`);
  }

  async #found(claim: () => Promise<number | undefined>): Promise<string | undefined> {
    const { environment, name, cancelled } = this.#setting;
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
      return await this.attempt((replica) => replica.found(viewId));
    } finally {
      this.claiming = false;
    }
  }

  /** One try, with its deadline. Returns why it did not work this time. */
  async attempt(start: (replica: Replica) => void, patienceMs = PATIENCE_MS): Promise<string | undefined> {
    const { environment, name, cancelled } = this.#setting;
    const { clock } = environment;
    const outcome = Promise.race([this.#setting.attempt(start), cancelled]);
    for (;;) {
      const ending = await within<ReplicaEnding | undefined | 'late'>(clock, PATIENCE_MS / 4, outcome, () => 'late');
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
