import { sleep, withTimeout } from '../orb/async/waiting.js';
import type { Environment, Timer } from '../orb/environment/environment.js';
import { messageOf } from '../orb/exceptions.js';
import type { Identity } from '../runtime/gcs/peers/peer-link.js';
import type { GroupRecord, Registry } from '../runtime/member/registry.js';
import type { Holder } from './gen/naming.js';
import type { NameOperations } from './naming-operations.js';

/** An update to send to the naming service. */
interface PendingRecord {
  readonly make: () => Promise<void>;
  /** Send the update again if the service loses its state. */
  readonly keep: boolean;
  /** The update is a group's record, so also send it again if the service resumes from an old copy of its folder. */
  readonly record?: boolean;
  due: boolean;
}

const RETRY_MS = 250;
const WATCH_MS = 400;
const CLOSE_TIMEOUT_MS = 1000;
/** More views than a group has while it cannot reach its naming service. */
const UNRECORDED_VIEWS = 1000;

/** One naming service, as the runtime uses it. Updates that cannot be sent now are sent when the service is back. */
export class NamingRegistry implements Registry {
  readonly addresses: readonly string[];
  readonly forgetsAfterMs: number;
  readonly service: NameOperations;
  readonly #environment: Environment;
  readonly #announcements = new Map<string, PendingRecord>();
  #generation: string | undefined;
  #settling = false;
  #syncing: Promise<void> | undefined;
  #timer: Timer | undefined;
  #closed = false;

  constructor(environment: Environment, addresses: readonly string[], service: NameOperations, forgetsAfterMs = 0) {
    this.forgetsAfterMs = forgetsAfterMs;
    this.#environment = environment;
    this.addresses = addresses;
    this.service = service;
  }

  create(groupId: string): Promise<void> {
    return this.service.publish(groupId, 0n, []);
  }

  async lookup(groupId: string): Promise<GroupRecord | undefined> {
    const { version, view_id, ...rest } = await this.service.locate(groupId);
    return version === 0n ? undefined : { version: Number(version), viewId: Number(view_id), ...rest };
  }

  async claim(groupId: string, { version, addresses }: GroupRecord, founder: Identity): Promise<number | undefined> {
    // Members that joined while the service was down get time to change the record, which makes the claim fail.
    const settlingMs = await this.service.settling_ms();
    if (settlingMs > 0) await sleep(this.#environment.clock, settlingMs);
    // The group counts as durable only from its first published view, which a folder has by then.
    const holder = { ...founder, durable: false };
    const claimed = Number(await this.service.claim(groupId, BigInt(version), holder));
    if (claimed === 0 || addresses.length === 0) return claimed || undefined;
    // The last members may have had later views, whose publication can still arrive and must then be ignored.
    const viewId = claimed + UNRECORDED_VIEWS;
    await this.service.publish(groupId, BigInt(viewId), [holder]);
    const record = await this.lookup(groupId);
    return record?.version === version + 2 && record.viewId === viewId ? viewId : undefined;
  }

  register(groupId: string, viewId: number, address: string): Promise<void> {
    return this.service.enlist(groupId, BigInt(viewId), address);
  }

  publish(groupId: string, viewId: number, members: readonly Holder[], keep: boolean): void {
    const make = (): Promise<void> => this.service.publish(groupId, BigInt(viewId), [...members]);
    this.announce(groupId, { make, keep, record: true, due: true });
  }

  withdraw(key: string): void {
    this.#announcements.delete(key);
  }

  destroy(groupId: string): Promise<void> {
    return this.service.retire(groupId);
  }

  /** Replaces any earlier announcement under the same key. */
  announce(key: string, announcement: PendingRecord): void {
    this.#announcements.set(key, announcement);
    this.#sync();
  }

  async close(): Promise<void> {
    const last = async (): Promise<void> => {
      while (this.#syncing && this.#due().length > 0) await this.#syncing;
    };
    await withTimeout(this.#environment.clock, CLOSE_TIMEOUT_MS, last(), () => undefined);
    this.#closed = true;
    this.#timer?.cancel();
  }

  #due(): [string, PendingRecord][] {
    return [...this.#announcements].filter(([, { due }]) => due);
  }

  #sync(): void {
    if (this.#syncing || this.#closed) return;
    this.#timer?.cancel();
    this.#syncing = this.#round().then((succeeded) => {
      this.#syncing = undefined;
      if (this.#closed || this.#announcements.size === 0) return;
      if (succeeded && this.#due().length > 0) this.#sync();
      else this.#timer = this.#environment.clock.after(succeeded ? WATCH_MS : RETRY_MS, () => this.#sync());
    });
  }

  async #round(): Promise<boolean> {
    try {
      const [generation, settlingMs] = await Promise.all([this.service.generation(), this.service.settling_ms()]);
      const emptied = this.#generation !== undefined && generation !== this.#generation;
      const resumed = settlingMs > 0 && !this.#settling;
      for (const announcement of this.#announcements.values())
        announcement.due ||= emptied || (resumed && announcement.record === true);
      this.#generation = generation;
      this.#settling = settlingMs > 0;
      const make = async ([key, announcement]: [string, PendingRecord]): Promise<void> => {
        await announcement.make();
        announcement.due = false;
        if (!announcement.keep && this.#announcements.get(key) === announcement) this.#announcements.delete(key);
      };
      await Promise.all(this.#due().map(make));
      return true;
    } catch (error) {
      this.#settling = false;
      this.#environment.logger.debug(
        { event: 'naming.update-failed', reason: messageOf(error) },
        'could not update the naming service',
      );
      return false;
    }
  }
}
