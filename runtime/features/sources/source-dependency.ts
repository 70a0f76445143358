import { Signal } from '../../../orb/async/signal.js';
import type { Environment } from '../../../orb/environment/environment.js';
import { INITIALIZE, messageOf, TIMEOUT, TRANSIENT } from '../../../orb/exceptions.js';
import type { Labels } from '../../../orb/object/labels.js';
import type { DiscoveryResult } from '../../member/discovery.js';
import type { JoinPlan, MemberExtension } from '../../member/extension.js';
import type { LocalNode } from '../../member/local-node.js';
import type { VotingRules } from '../../policy/services-policy.js';
import type { Replica } from '../../replica/replica.js';
import { proposalOf } from '../services/proposal-queue.js';
import type { ServicesState } from '../services/protocol.js';
import type { ServicesReplica } from '../services/services-replica.js';
import { ANCHOR_LABEL, isCastOut, sourceUpdateFor } from '../services/source-updates.js';
import { siteAt } from '../watch/sites.js';
import { SourceGroup, type SourceDeps } from './source-group.js';

export interface SourceDependencyDeps {
  readonly environment: Environment;
  /** The target's name, for messages. */
  readonly group: string;
  readonly rules: VotingRules;
  readonly source: Omit<SourceDeps, 'changed' | 'clock'>;
}

/** Each rank waits this much longer than the one before, so that usually only the oldest member reads the source. */
const STAGGER_MS = 100;
const RETRY_MS = 1000;
const WARN_MS = 30_000;

/**
 * Ties one servant of a target group to the source, from its `join` until it has left.
 *
 * Guarantee: the target never applies an older update of the source after a newer one. Any member may post an update,
 * so no particular member is needed. A member records the serial of the last update and then reads the source. Its
 * update counts only if no other update was delivered in between.
 */
export class SourceDependency implements MemberExtension {
  /** Why the servant is out for lack of a source. */
  castOut: string | undefined;
  readonly #deps: SourceDependencyDeps;
  readonly #source: SourceGroup;
  readonly #changed = new Signal();
  #replica: Replica | undefined;
  #over = false;
  #site = '';
  #anchor = '';
  #servicesReplica: ServicesReplica | undefined;
  #castOutReplica: ServicesReplica | undefined;
  #working = false;
  /** Counts the events that may have changed the source or the target. */
  #wakeups = 0;
  /** Tests whether this member's last command has taken effect. Until it has, the member posts no other. */
  #isDelivered: ((servicesState: ServicesState) => boolean) | undefined;
  #warnedAt = -Infinity;

  constructor(deps: SourceDependencyDeps) {
    this.#deps = deps;
    this.#source = new SourceGroup({
      ...deps.source,
      clock: deps.environment.clock,
      changed: () => this.#wake(),
    });
  }

  get labels(): Labels {
    return { [ANCHOR_LABEL]: this.#anchor };
  }

  beforeDiscovery({ address, site }: LocalNode): undefined {
    this.#site = siteAt(address, site);
  }

  async plan(found: DiscoveryResult): Promise<JoinPlan | undefined> {
    // A servant that has been a member waits for its source however long that takes.
    const wasMember = this.#servicesReplica !== undefined;
    const reason = found.kind === 'destroyed' ? undefined : await this.#joinBlocker(wasMember);
    return reason === undefined ? undefined : { kind: 'wait', reason, expected: wasMember };
  }

  onView(replica: Replica): void {
    this.#replica = replica;
  }

  /** Why the servant may not join now. A first join throws if the cause will not pass by itself. */
  async #joinBlocker(again: boolean): Promise<string | undefined> {
    const { group, source } = this.#deps;
    const site = this.#site;
    const lack = `its site ${site} has no member of the source group ${source.name}`;
    const seenWakeups = this.#wakeups;
    let problem = lack;
    try {
      const anchor = (await this.#source.read())?.sites.find((each) => each.site === site)?.anchor;
      if (anchor !== undefined) return void (this.#anchor = anchor);
    } catch (error) {
      if (!again && !(error instanceof TRANSIENT || error instanceof TIMEOUT)) throw error;
      if (again) this.#warn(error);
      problem = `its source group ${source.name} cannot be reached: ${messageOf(error)}`;
    }
    if (problem === lack && !again) throw new INITIALIZE(`could not join ${group}: ${lack}`);
    if (problem === lack) this.castOut ??= lack;
    // With a subscription, the next change ends the wait.
    await this.#pause(again && problem === lack && this.#source.hint ? 10 * RETRY_MS : RETRY_MS, seenWakeups);
    return problem;
  }

  /** On each step of the target's protocols, while this is a member. */
  onState(servicesReplica: ServicesReplica, servicesState: ServicesState): void {
    const { environment, group, source } = this.#deps;
    if (servicesReplica !== this.#servicesReplica) this.castOut = this.#isDelivered = undefined;
    this.#servicesReplica = servicesReplica;
    if (this.#castOutReplica === servicesReplica) return;
    if (!isCastOut(servicesState, servicesReplica.self)) return this.#wake();
    this.#castOutReplica = servicesReplica;
    this.castOut = `its site ${this.#site} lost its last member of the source group ${source.name}`;
    environment.logger.warn({ event: 'member.cast-out', group, reason: this.castOut }, 'this member was cast out');
    this.#replica?.leave('for now');
  }

  close(): undefined {
    this.#over = true;
    this.#source.stop();
    this.#changed.notify();
  }

  #wake(): void {
    this.#wakeups++;
    this.#changed.notify();
    if (this.#working) return;
    this.#working = true;
    void Promise.resolve().then(() => this.#work());
  }

  /** The target's state, if it may need an update or a release. Otherwise undefined. */
  get #due(): ServicesState | undefined {
    const servicesReplica = this.#servicesReplica;
    const servicesState =
      servicesReplica?.isMember && servicesReplica !== this.#castOutReplica ? servicesReplica.latest : undefined;
    if (!servicesState || this.#over || this.#isDelivered?.(servicesState) === false) return undefined;
    const { hint } = this.#source;
    return !hint || servicesState.running[0]?.stage === 'held' || sourceUpdateFor(servicesState, hint)
      ? servicesState
      : undefined;
  }

  async #work(): Promise<void> {
    for (let servicesState = this.#due; servicesState; servicesState = this.#due) {
      const rank = servicesState.present.findIndex(({ id }) => id === this.#servicesReplica?.self);
      if (rank > 0) await this.#pause(rank * STAGGER_MS);
      const seenWakeups = this.#wakeups;
      await this.#report().catch((error: unknown) => this.#warn(error));
      await this.#pause(RETRY_MS, seenWakeups);
    }
    this.#working = false;
  }

  async #report(): Promise<void> {
    const [servicesReplica, before] = [this.#servicesReplica, this.#due];
    if (!servicesReplica || !before) return;
    const reading = (await this.#source.read()) ?? { sites: [], state: before.source, settled: true };
    const now = servicesReplica.latest;
    if (servicesReplica !== this.#servicesReplica || now?.serial !== before.serial) return;
    // The read applies only to those who were members before it began.
    const update = sourceUpdateFor(before, reading);
    const [held] = before.running.filter(({ stage }) => stage === 'held' && reading.settled);
    if (update) {
      this.#isDelivered = ({ serial }) => serial > before.serial;
      // The update and the release are one command, since the next read may find another update.
      servicesReplica.postSourceUpdate(
        before.serial + 1,
        proposalOf(this.#deps.rules, 'source', update),
        held?.id ?? 0,
      );
    } else if (held) {
      // A view change may lose the command.
      this.#isDelivered = ({ running: [running], present }) =>
        running?.id !== held.id || running.stage !== 'held' || present !== now.present;
      servicesReplica.release(held.id);
    }
  }

  #warn(error: unknown): void {
    const { environment, group, source } = this.#deps;
    const now = environment.clock.now();
    if (this.#over || now - this.#warnedAt < WARN_MS) return;
    this.#warnedAt = now;
    const message = `the source group ${source.name} cannot be reached, so joins, leaves and failures wait`;
    environment.logger.warn({ event: 'source.unreachable', group, reason: messageOf(error) }, message);
  }

  /** Ends early on `close`, or once `#wakeups` exceeds `seenWakeups`. */
  async #pause(delayMs: number, seenWakeups = Infinity): Promise<void> {
    await this.#changed.until(() => this.#over || this.#wakeups > seenWakeups, this.#deps.environment.clock, delayMs);
  }
}
