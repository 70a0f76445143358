import type { Environment } from '../../orb/environment.js';
import { INITIALIZE, messageOf, TIMEOUT, TRANSIENT } from '../../orb/exceptions.js';
import type { Labels } from '../../orb/labels.js';
import { deferred, within } from '../../orb/waiting.js';
import { motionOf } from '../services/agenda.js';
import type { Council } from '../services/council.js';
import type { Standing } from '../services/protocol.js';
import type { Rules } from '../services/rules.js';
import { ANCHOR_LABEL, isCastOut, newsFor } from './reflection.js';
import { SourceGroup, type SourceSetting } from './source-group.js';

export interface TetherSetting {
  readonly environment: Environment;
  /** What messages call the target. */
  readonly group: string;
  readonly rules: Rules;
  readonly source: Omit<SourceSetting, 'changed' | 'clock'>;
  /** Takes the member out in good order. The servant stays, and joins again. */
  readonly standDown: () => void;
}

/** So that the oldest member's look is mostly enough. */
const STAGGER_MS = 100;
const RETRY_MS = 1000;
const WARN_MS = 30_000;

/**
 * Ties one servant of a target group to the source, from its `join` until it has left.
 *
 * Guarantee: the target never hears older news after newer. Any member may bring news, so none is needed in particular.
 * It notes the serial of the last news, then looks at the source, and its news counts only if no other came between.
 */
export class Tether {
  /** Why the servant is out for lack of a source. */
  castOut: string | undefined;
  readonly #setting: TetherSetting;
  readonly #source: SourceGroup;
  readonly #sleepers = new Set<() => void>();
  #over = false;
  #site = '';
  #anchor = '';
  #council: Council | undefined;
  #stoodDown: Council | undefined;
  #working = false;
  /** Counts what may have changed something. */
  #stirs = 0;
  /** What this member's last act will change, once it is delivered. Until then it has no more to say. */
  #said: ((standing: Standing) => boolean) | undefined;
  #warnedAt = -Infinity;

  constructor(setting: TetherSetting) {
    this.#setting = setting;
    this.#source = new SourceGroup({
      ...setting.source,
      clock: setting.environment.clock,
      changed: () => this.#stir(),
    });
  }

  get labels(): Labels {
    return { [ANCHOR_LABEL]: this.#anchor };
  }

  /** It has been a member, so it waits for its source however long that takes. */
  get patient(): boolean {
    return this.#council !== undefined;
  }

  /** Before each attempt to join: why not now. A first join fails for what will not pass by itself; a later one waits. */
  async objection(site: string): Promise<string | undefined> {
    const { group, source } = this.#setting;
    const again = this.patient;
    const lack = `its site ${site} has no member of the source group ${source.name}`;
    this.#site = site;
    const stirs = this.#stirs;
    let trouble = lack;
    try {
      const anchor = (await this.#source.look())?.sites.find((each) => each.site === site)?.anchor;
      if (anchor !== undefined) return void (this.#anchor = anchor);
    } catch (error) {
      if (!again && !(error instanceof TRANSIENT || error instanceof TIMEOUT)) throw error;
      if (again) this.#warn(error);
      trouble = `its source group ${source.name} cannot be reached: ${messageOf(error)}`;
    }
    if (trouble === lack && !again) throw new INITIALIZE(`could not join ${group}: ${lack}`);
    if (trouble === lack) this.castOut ??= lack;
    // With a subscription, the next change ends the wait.
    await this.#pause(again && trouble === lack && this.#source.hint ? 10 * RETRY_MS : RETRY_MS, stirs);
    return trouble;
  }

  /** On each step of the target's protocols, while this is a member. */
  onStanding(council: Council, standing: Standing): void {
    const { environment, group, source, standDown } = this.#setting;
    if (council !== this.#council) this.castOut = this.#said = undefined;
    this.#council = council;
    if (this.#stoodDown === council) return;
    if (!isCastOut(standing, council.self)) return this.#stir();
    this.#stoodDown = council;
    this.castOut = `its site ${this.#site} lost its last member of the source group ${source.name}`;
    environment.logger.warn({ event: 'member.cast-out', group, reason: this.castOut }, 'this member was cast out');
    // Later, because the toolkit is in the middle of a step.
    void Promise.resolve().then(standDown);
  }

  stop(): void {
    this.#over = true;
    this.#source.stop();
    for (const check of this.#sleepers) check();
  }

  #stir(): void {
    this.#stirs++;
    for (const check of this.#sleepers) check();
    if (this.#working) return;
    this.#working = true;
    void Promise.resolve().then(() => this.#work());
  }

  /** The standing to act on, if there may be something to do about it. */
  get #due(): Standing | undefined {
    const council = this.#council;
    const standing = council?.seated && council !== this.#stoodDown ? council.latest : undefined;
    if (!standing || this.#over || this.#said?.(standing) === false) return undefined;
    const { hint } = this.#source;
    return !hint || standing.running[0]?.stage === 'held' || newsFor(standing, hint) ? standing : undefined;
  }

  async #work(): Promise<void> {
    for (let standing = this.#due; standing; standing = this.#due) {
      const rank = standing.present.findIndex(({ id }) => id === this.#council?.self);
      if (rank > 0) await this.#pause(rank * STAGGER_MS);
      const stirs = this.#stirs;
      await this.#report().catch((error: unknown) => this.#warn(error));
      await this.#pause(RETRY_MS, stirs);
    }
    this.#working = false;
  }

  async #report(): Promise<void> {
    const [council, before] = [this.#council, this.#due];
    if (!council || !before) return;
    const reading = (await this.#source.look()) ?? { sites: [], state: before.source, settled: true };
    const now = council.latest;
    if (council !== this.#council || now?.serial !== before.serial) return;
    // Only those who were members before the look began are judged by it.
    const news = newsFor(before, reading);
    const [held] = before.running.filter(({ stage }) => stage === 'held' && reading.settled);
    if (news) {
      this.#said = ({ serial }) => serial > before.serial;
      // In one act, since the next look may well have news again.
      council.reflect(before.serial + 1, motionOf(this.#setting.rules, 'source', news), held?.id ?? 0);
    } else if (held) {
      // A new view may lose the act.
      this.#said = ({ running: [running], present }) =>
        running?.id !== held.id || running.stage !== 'held' || present !== now.present;
      council.release(held.id);
    }
  }

  #warn(error: unknown): void {
    const { environment, group, source } = this.#setting;
    const now = environment.clock.now();
    if (this.#over || now - this.#warnedAt < WARN_MS) return;
    this.#warnedAt = now;
    const message = `the source group ${source.name} cannot be reached, so joins, leaves and failures wait`;
    environment.logger.warn({ event: 'source.unreachable', group, reason: messageOf(error) }, message);
  }

  /** It ends early on `stop`, or once there have been more than `stirs`. */
  async #pause(delayMs: number, stirs = Infinity): Promise<void> {
    const woken = deferred();
    const check = (): void => (this.#over || this.#stirs > stirs ? woken.resolve() : undefined);
    this.#sleepers.add(check);
    check();
    await within(this.#setting.environment.clock, delayMs, woken.promise, () => undefined);
    this.#sleepers.delete(check);
  }
}
