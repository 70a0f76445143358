import type { Timer } from '../../orb/environment.js';
import type { Replica } from '../replica/replica.js';
import { forebearOf, type GroupView } from '../toolkit/adaptor.js';
import { absentees } from '../toolkit/membership/register.js';
import type { LookoutSetting } from './lookout.js';
import type { Registry } from './registry.js';
import { ASK_MS } from './survey.js';
import { gatherTestimonies, type Testimony } from './testimony.js';

const MAX_HINTS = 256;

/** One order for all sides, which no view change alters, so two never yield to each other. The original side is first. */
function precedes(a: string, b: string): boolean {
  return (forebearOf(a) - forebearOf(b) || (a < b ? -1 : 1)) < 0;
}

/** Looks for the other sides of a partitionable group, on behalf of one servant. */
export class Scout {
  readonly #setting: LookoutSetting;
  /** Where other sides have been heard of since the last look. */
  readonly #hints = new Set<string>();
  readonly #consulting = new Set<Registry>();
  /** Until when each side that could not be joined is left alone, by its lineage. */
  readonly #passedOver = new Map<string, number>();
  #destroyed = false;

  constructor(setting: LookoutSetting) {
    this.#setting = setting;
  }

  hearOf(address: string): void {
    if (this.#hints.size < MAX_HINTS) this.#hints.add(address);
  }

  passOver(lineage: string, forMs: number): void {
    this.#passedOver.set(lineage, this.#setting.environment.clock.now() + forMs);
  }

  /**
   * The first side that can be found from these addresses, and joined: all its members answer, from one view. Those
   * that are asked hear of `asker`, in case only this side knows of the other.
   */
  async find(addresses: readonly string[], asker = ''): Promise<Testimony | undefined> {
    const { environment, broker, target, timing } = this.#setting;
    const limitMs = Math.min(ASK_MS, timing.failureTimeoutMs / 2);
    const heard = await gatherTestimonies(broker, target.groupId, addresses, { asker, limitMs });
    for (const [lineage, until] of this.#passedOver)
      if (until <= environment.clock.now()) this.#passedOver.delete(lineage);
    const serving = heard.filter(({ standing, lineage }) => standing === 'serving' && !this.#passedOver.has(lineage));
    const whole = serving.filter(({ lineage, viewId, members }) =>
      members.every(({ id }) =>
        serving.some((each) => each.self === id && each.lineage === lineage && each.viewId === viewId),
      ),
    );
    return whole.sort((a, b) => (precedes(a.lineage, b.lineage) ? -1 : 1))[0];
  }

  /** For the oldest member of `view`: looks again and again for a side that this one must yield to. */
  patrol(replica: Replica, view: GroupView, found: (side: Testimony) => void): Timer {
    const { environment, timing, registries } = this.#setting;
    const own = view.members.map(({ address }) => address);
    let cancelled = false;
    const look = async (): Promise<void> => {
      for (const registry of registries) void this.#consult(registry, own);
      const hints = [...this.#hints].filter((address) => !own.includes(address));
      this.#hints.clear();
      const side = await this.find([...absentees(view).map(({ address }) => address), ...hints], own[0]);
      if (cancelled) return;
      if (this.#destroyed) replica.abort('destroyed', 'the group was destroyed');
      else if (side && precedes(side.lineage, view.lineage)) found(side);
      else timer = environment.clock.after(timing.failureTimeoutMs / 2, () => void look());
    };
    let timer = environment.clock.after(0, () => void look());
    return {
      cancel() {
        cancelled = true;
        timer.cancel();
      },
    };
  }

  /** A record holds the view with the highest id, of whichever side. The other sides are on it as joiners. */
  async #consult(registry: Registry, own: readonly string[]): Promise<void> {
    const { groupId } = this.#setting.target;
    if (this.#consulting.has(registry)) return;
    this.#consulting.add(registry);
    try {
      const record = await registry.lookup(groupId);
      if (!record) return;
      this.#destroyed ||= record.destroyed;
      for (const address of record.addresses) this.hearOf(address);
      for (const address of own) {
        if (!record.addresses.includes(address)) await registry.enlist(groupId, record.viewId, address);
      }
    } catch {
      // It is on another side, or down. The next look asks again.
    } finally {
      this.#consulting.delete(registry);
    }
  }
}
