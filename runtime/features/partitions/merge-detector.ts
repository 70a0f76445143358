import type { Timer } from '../../../orb/environment/environment.js';
import { absentees } from '../../gcs/register.js';
import { parentViewOf, type GroupView } from '../../gcs/view.js';
import { ASK_MS } from '../../member/control-requests.js';
import type { MemberContext } from '../../member/extension.js';
import type { Registry } from '../../member/registry.js';
import { gatherViewReports, type ViewReport } from '../../member/view-report.js';
import type { Replica } from '../../replica/replica.js';

const MAX_HINTS = 256;

/**
 * A total order of the partitions, by epoch. No view change alters it, so two partitions never merge into each other.
 * The original partition is first.
 */
function precedes(a: string, b: string): boolean {
  return (parentViewOf(a) - parentViewOf(b) || (a < b ? -1 : 1)) < 0;
}

/** Searches for the other partitions of a partitionable group, on behalf of one servant. */
export class MergeDetector {
  readonly #deps: MemberContext;
  /** The addresses of possible other partitions that were learned since the last search. */
  readonly #hints = new Set<string>();
  readonly #reading = new Set<Registry>();
  /** For each partition that could not be joined, by epoch: the time until which it is skipped. */
  readonly #skippedUntil = new Map<string, number>();
  #destroyed = false;

  constructor(deps: MemberContext) {
    this.#deps = deps;
  }

  addHint(address: string): void {
    if (this.#hints.size < MAX_HINTS) this.#hints.add(address);
  }

  skip(epoch: string, forMs: number): void {
    this.#skippedUntil.set(epoch, this.#deps.environment.clock.now() + forMs);
  }

  /**
   * The first partition that can be found from these addresses and can be joined, which means that all its members
   * reply from one view. The processes that are asked learn the address `asker`, in case only this partition knows of
   * the other.
   */
  async find(addresses: readonly string[], asker = ''): Promise<ViewReport | undefined> {
    const { environment, orbCore, target, timing } = this.#deps;
    const limitMs = Math.min(ASK_MS, timing.failureTimeoutMs / 2);
    const reports = await gatherViewReports(orbCore, target.groupId, addresses, { asker, limitMs });
    for (const [epoch, until] of this.#skippedUntil)
      if (until <= environment.clock.now()) this.#skippedUntil.delete(epoch);
    const serving = reports.filter(({ role, epoch }) => role === 'serving' && !this.#skippedUntil.has(epoch));
    const complete = serving.filter(({ epoch, viewId, members }) =>
      members.every(({ id }) =>
        serving.some((each) => each.self === id && each.epoch === epoch && each.viewId === viewId),
      ),
    );
    return complete.sort((a, b) => (precedes(a.epoch, b.epoch) ? -1 : 1))[0];
  }

  /** For the oldest member of `view`: searches periodically for a partition that this one must merge into. */
  startSearching(replica: Replica, view: GroupView, found: (partition: ViewReport) => void): Timer {
    const { environment, timing, registries } = this.#deps;
    const own = view.members.map(({ address }) => address);
    let cancelled = false;
    const search = async (): Promise<void> => {
      for (const registry of registries) void this.#readRecord(registry, own);
      const hints = [...this.#hints].filter((address) => !own.includes(address));
      this.#hints.clear();
      const partition = await this.find([...absentees(view).map(({ address }) => address), ...hints], own[0]);
      if (cancelled) return;
      if (this.#destroyed) replica.abort('destroyed', 'the group was destroyed');
      else if (partition && precedes(partition.epoch, view.epoch)) found(partition);
      else timer = environment.clock.after(timing.failureTimeoutMs / 2, () => void search());
    };
    let timer = environment.clock.after(0, () => void search());
    return {
      cancel() {
        cancelled = true;
        timer.cancel();
      },
    };
  }

  /**
   * A record holds the view with the highest id, from any partition. The other partitions' members are listed as
   * joiners.
   */
  async #readRecord(registry: Registry, own: readonly string[]): Promise<void> {
    const { groupId } = this.#deps.target;
    if (this.#reading.has(registry)) return;
    this.#reading.add(registry);
    try {
      const record = await registry.lookup(groupId);
      if (!record) return;
      this.#destroyed ||= record.destroyed;
      for (const address of record.addresses) this.addHint(address);
      for (const address of own) {
        if (!record.addresses.includes(address)) await registry.register(groupId, record.viewId, address);
      }
    } catch {
      // The registry is in another partition, or is down. The next search asks again.
    } finally {
      this.#reading.delete(registry);
    }
  }
}
