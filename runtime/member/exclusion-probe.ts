import type { Timer } from '../../orb/environment/environment.js';
import { isQuorate } from '../gcs/quorum.js';
import type { Replica } from '../replica/replica.js';
import { discover } from './discovery.js';
import type { MemberContext, MemberExtension } from './extension.js';
import { canServe, viewReportOf } from './view-report.js';

/**
 * Searches for the group while a member is cut off or lacks a quorum. All the members that it knows may be replaced
 * meanwhile, and then nothing else would tell the member that the group has gone on without it.
 */
export class ExclusionProbe implements MemberExtension {
  readonly #context: MemberContext;
  readonly #features: readonly MemberExtension[];
  /** Set while the member searches. A search is out of date if this timer was replaced while it ran. */
  #timer: Timer | undefined;

  constructor(context: MemberContext, features: readonly MemberExtension[]) {
    this.#context = context;
    this.#features = features;
  }

  onView(replica: Replica): void {
    const view = replica.installedView;
    this.#timer?.cancel();
    this.#timer = undefined;
    if (view && (replica.channel.blocked !== undefined || !isQuorate(view))) this.#schedule(replica);
  }

  onBlockedChanged(replica: Replica): void {
    this.onView(replica);
  }

  onEnded(replica: Replica): void {
    this.onView(replica);
  }

  onAskedBy(address: string): void {
    if (this.#timer) this.#context.target.client.contact.learn([address]);
  }

  #schedule(replica: Replica): void {
    const { environment, timing } = this.#context;
    this.#timer = environment.clock.after(timing.failureTimeoutMs, () => void this.#search(replica));
  }

  async #search(replica: Replica): Promise<void> {
    const { orbCore, target, registries } = this.#context;
    const timer = this.#timer;
    const found = await discover(orbCore, target.groupId, target.client.contact.addresses, registries);
    const own = viewReportOf(replica);
    let reasonToStop: string | undefined;
    if (own && !canServe(own) && (found.kind === 'inconclusive' || own.quorum !== undefined))
      for (const feature of this.#features) reasonToStop ??= await feature.reasonToStop?.(own);
    if (timer !== this.#timer) return;

    if (found.kind === 'destroyed') {
      replica.abort('destroyed', 'the group was destroyed');
    } else if (
      found.kind === 'serving' &&
      (!found.inactive || canServe(found.inactive)) &&
      found.viewId > (replica.groupView?.id ?? 0) &&
      found.members.every(({ id }) => id !== replica.id)
    ) {
      target.client.contact.follow(found.members.map(({ address }) => address));
      replica.abort('excluded', `the group has gone on to view ${found.viewId}`);
    } else if (reasonToStop !== undefined) {
      replica.abort('excluded', reasonToStop);
    } else {
      this.#schedule(replica);
    }
  }
}
