import type { Timer } from '../../orb/environment/environment.js';
import { originOf } from '../../orb/transport/death-proof.js';
import { isQuorate } from '../gcs/quorum.js';
import type { GroupView } from '../gcs/view.js';
import type { Replica } from '../replica/replica.js';
import type { MemberContext, MemberExtension } from './extension.js';
import { recordedMemberOf, type RecordPublisher } from './record-publisher.js';
import type { GroupRecord, Registry } from './registry.js';
import { canServe, gatherViewReports } from './view-report.js';

/** Other members that seem to serve as this group. */
interface OtherGroup {
  /** Identifies the other set of members across checks. */
  readonly key: string;
  readonly addresses: readonly string[];
  readonly description: string;
}

const CHECK_MS = 15_000;
const MAX_HINTS = 64;
const REMEDY =
  'Stop the set of members whose state you can afford to lose, empty their data folders if they have any, and start them again';

/**
 * Guarantee: two sets of members that serve under one identity, and can reach each other, detect it and log an error.
 *
 * A split brain needs a broken assumption, or a rescue while the missing members were alive. The group's record names
 * at most one of the two sets. So rank 0 of the other set finds an unknown address on the record, and asks the process
 * there for its view. The request carries the asker's address, so the first set can check in turn.
 */
export class SplitBrainDetector implements MemberExtension {
  /** A description for operators. It is set while the other set of members is detected. */
  warning: string | undefined;
  readonly #deps: MemberContext;
  readonly #publisher: RecordPublisher;
  readonly #hints = new Set<string>();
  /**
   * The key that the last check found. A member that has yet to learn of its exclusion is never found twice in a row.
   */
  #lastKey: string | undefined;
  #replica: Replica | undefined;
  #timer: Timer | undefined;

  constructor(deps: MemberContext, publisher: RecordPublisher) {
    this.#deps = deps;
    this.#publisher = publisher;
  }

  onAskedBy(address: string): void {
    if (this.#replica && this.#hints.size < MAX_HINTS) this.#hints.add(address);
  }

  onEnded(replica: Replica): void {
    this.onViewStored(replica);
  }

  onViewStored(replica: Replica): void {
    const leader = replica.installedView?.members[0]?.id === replica.id ? replica : undefined;
    if (leader === this.#replica) return;
    this.#timer?.cancel();
    this.#replica = leader;
    this.warning = this.#lastKey = undefined;
    if (leader) this.#schedule(leader);
  }

  #schedule(replica: Replica): void {
    const { environment, timing } = this.#deps;
    this.#timer = environment.clock.after(Math.max(CHECK_MS, timing.failureTimeoutMs * 2), () => {
      void this.#check(replica).then(() => this.#replica === replica && this.#schedule(replica));
    });
  }

  async #check(replica: Replica): Promise<void> {
    const { environment, name, registries } = this.#deps;
    const view = replica.installedView;
    if (!view || !isQuorate(view) || replica.channel.blocked !== undefined) return;
    const records = (await Promise.all(registries.map((registry) => this.#readRecord(registry, replica, view)))).flat();
    const otherGroup = (await this.#askNonMembers(view, records)) ?? duplicateAddressIn(records, view);
    if (this.#replica !== replica) return;
    const confirmed = otherGroup && otherGroup.key === this.#lastKey;
    this.#lastKey = otherGroup?.key;
    if (!confirmed) return void (this.warning = undefined);
    if (this.warning !== undefined) return;
    this.warning = `${otherGroup.description} as ${name}, with another history of calls`;
    const fields = { group: name, members: addressesOf(view), others: otherGroup.addresses };
    environment.logger.error({ event: 'group.duplicate', ...fields }, `${this.warning}. ${REMEDY}`);
  }

  /**
   * If the record describes the other set, it must list this view's members too. Otherwise `serve` would take the group
   * for dead once the other set has stopped.
   */
  async #readRecord(registry: Registry, replica: Replica, view: GroupView): Promise<GroupRecord[]> {
    const { groupId } = this.#deps.target;
    try {
      const record = await registry.lookup(groupId);
      if (!record) return [];
      const unlisted = addressesOf(view).filter((address) => !record.addresses.includes(address));
      const foreign =
        record.viewId >= view.id && replica.installedView === view && replica.channel.blocked === undefined;
      if (foreign) await Promise.all(unlisted.map((address) => registry.register(groupId, record.viewId, address)));
      return [record];
    } catch {
      // The next check asks again.
      return [];
    }
  }

  async #askNonMembers(view: GroupView, records: readonly GroupRecord[]): Promise<OtherGroup | undefined> {
    const { orbCore, target, registries } = this.#deps;
    const own = addressesOf(view);
    const lost = registries.length === 0 ? this.#publisher.lost.map(({ address }) => address) : [];
    const known = [...records.flatMap((record) => record.addresses), ...lost, ...this.#hints];
    this.#hints.clear();
    const nonMembers = known.filter((address) => !own.includes(address));
    const reports = await gatherViewReports(orbCore, target.groupId, nonMembers, { asker: own[0] });
    const other = reports.find(
      (each) => canServe(each) && each.members.every(({ id }) => view.members.every((member) => member.id !== id)),
    );
    if (!other) return undefined;
    const addresses = addressesOf(other);
    for (const address of addresses) this.onAskedBy(address);
    const description = `${addresses.join(', ')} also ${addresses.length > 1 ? 'serve' : 'serves'}`;
    return { key: other.epoch, addresses, description };
  }
}

/** A process on another host with the same address as a member cannot be dialled, but its id shows in a later record. */
function duplicateAddressIn(records: readonly GroupRecord[], view: GroupView): OtherGroup | undefined {
  for (const { viewId, addresses, processes } of records) {
    for (const { address, process } of view.members.map(recordedMemberOf)) {
      const recorded = processes[addresses.indexOf(address)] ?? '';
      if (viewId > view.id && originOf(recorded) !== undefined && originOf(recorded) !== originOf(process))
        return { key: recorded, addresses: [address], description: `another host that is also ${address} has served` };
    }
  }
  return undefined;
}

function addressesOf({ members }: { readonly members: readonly { readonly address: string }[] }): string[] {
  return members.map(({ address }) => address);
}
