import type { Timer } from '../../orb/environment.js';
import type { Replica } from '../replica/replica.js';
import { isQuorate } from '../toolkit/membership/quorum.js';
import type { LookoutSetting } from './lookout.js';
import type { Publisher } from './publishing.js';
import { recordsIn } from './registry.js';
import { canServe, gatherTestimonies } from './testimony.js';

const CHECK_MS = 15_000;
const MAX_HINTS = 64;

/**
 * Guarantee: two sets of members that serve under one identity, and can reach each other, find out and say so.
 *
 * That takes a broken assumption, or a rescue while the missing members lived. The record names at most one of the two.
 * So rank 0 of the other finds a stranger there and asks it, which also tells the stranger where to look.
 */
export class DuplicateWatch {
  /** For people, while the other members are found. */
  finding: string | undefined;
  readonly #setting: LookoutSetting & { readonly name: string };
  readonly #publisher: Publisher;
  readonly #hints = new Set<string>();
  /** The views of both at the last check. A member that has yet to learn of its exclusion is never seen twice. */
  #suspicion: string | undefined;
  #replica: Replica | undefined;
  #timer: Timer | undefined;

  constructor(setting: LookoutSetting & { readonly name: string }, publisher: Publisher) {
    this.#setting = setting;
    this.#publisher = publisher;
  }

  hearOf(address: string): void {
    if (this.#replica && this.#hints.size < MAX_HINTS) this.#hints.add(address);
  }

  /** After the replica's view has changed, or it has ended. */
  review(replica: Replica): void {
    const leader = replica.seat?.members[0]?.id === replica.id ? replica : undefined;
    if (leader === this.#replica) return;
    this.#timer?.cancel();
    this.#replica = leader;
    this.finding = this.#suspicion = undefined;
    if (leader) this.#schedule(leader);
  }

  #schedule(replica: Replica): void {
    const { environment, timing } = this.#setting;
    this.#timer = environment.clock.after(Math.max(CHECK_MS, timing.failureTimeoutMs * 2), () => {
      void this.#check(replica).then(() => this.#replica === replica && this.#schedule(replica));
    });
  }

  async #check(replica: Replica): Promise<void> {
    const { environment, broker, target, registries, name } = this.#setting;
    const records = await recordsIn(registries, target.groupId);
    const view = replica.seat;
    if (!view || !isQuorate(view)) return;
    const own = view.members.map(({ address }) => address);
    const lost = registries.length === 0 ? this.#publisher.lost.map(({ address }) => address) : [];
    const addresses = [...records.flatMap((record) => record.addresses), ...lost, ...this.#hints];
    this.#hints.clear();
    const strangers = addresses.filter((address) => !own.includes(address));
    const heard = await gatherTestimonies(broker, target.groupId, strangers, { asker: own[0] });
    if (this.#replica !== replica) return;
    const other = heard.find(
      (each) => canServe(each) && each.members.every(({ id }) => view.members.every((member) => member.id !== id)),
    );
    const before = this.#suspicion;
    this.#suspicion = other && replica.blocked === undefined ? `${view.lineage} ${other.lineage}` : undefined;
    if (!other || this.#suspicion === undefined) return void (this.finding = undefined);
    const others = other.members.map(({ address }) => address);
    for (const address of others) this.hearOf(address);
    if (before !== this.#suspicion || this.finding !== undefined) return;
    const remedy =
      'Stop the members whose state you can do without, and start them again with empty data folders, if any';
    this.finding = `${others.join(', ')} also ${others.length > 1 ? 'serve' : 'serves'} as ${name}, with another history of calls`;
    environment.logger.error(
      { event: 'group.duplicate', group: name, members: own, others },
      `${this.finding}. ${remedy}`,
    );
  }
}
