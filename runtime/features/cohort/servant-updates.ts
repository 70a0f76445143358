import { BAD_PARAM, messageOf } from '../../../orb/exceptions.js';
import { MAX_VALUE_BYTES } from '../../../orb/limits.js';
import { decodeAny, encodeAny } from '../../../orb/marshal/any.js';
import type { Servant, Updateable } from '../../../orb/object/servant.js';
import type { ReplicaHost } from '../../replica/extension.js';
import { installSnapshot, snapshotFragments, StateError } from '../../replica/snapshot.js';
import type { Part, Update } from './update-log.js';

/** What a round did to the servant, with the items of each part. */
export interface RoundEffect {
  readonly form: Part['form'];
  readonly fragments: readonly Part['items'][];
}

export const NO_EFFECT: RoundEffect = { form: 'none', fragments: [] };

/**
 * Captures the changes that calls made to a coordinator's servant, and applies those changes to a standby's servant.
 */
export class ServantUpdates {
  /** The name of the servant's method that is being waited for. */
  awaiting: string | undefined;
  readonly #deps: ReplicaHost;
  readonly #incremental: Updateable<unknown> | undefined;
  /** get_update has failed, so its next result may differ from the changes that the standbys lack. */
  #inDoubt = false;

  constructor(deps: ReplicaHost) {
    this.#deps = deps;
    this.#incremental = isUpdateable(deps.servant) ? deps.servant : undefined;
  }

  /** Discards the changes that the servant has recorded, because every member already has them. */
  async discard(): Promise<void> {
    try {
      await this.#during('get_update', () => this.#incremental?.get_update());
    } catch (error) {
      this.#onGetUpdateFailed(error);
    }
  }

  /** Falls back to the whole state if get_update fails. Throws if get_state fails too. */
  async capture(): Promise<RoundEffect> {
    const incremental = this.#incremental;
    try {
      const update = incremental && (await this.#during('get_update', () => incremental.get_update()));
      if (incremental && !this.#inDoubt) return { form: 'update', fragments: [[encodeUpdate(update)]] };
    } catch (error) {
      this.#onGetUpdateFailed(error);
    }
    const fragments: Part['items'][] = [];
    await this.#during('get_state', async () => {
      for await (const { items } of snapshotFragments([], this.#deps.servant)) {
        fragments.push(items);
        await this.#deps.executor.yieldIfDue();
      }
    });
    this.#inDoubt = false;
    return { form: 'state', fragments };
  }

  /** If this throws, the servant's state may differ from that of every other member. */
  async apply({ parts }: Update): Promise<void> {
    switch (parts[0].form) {
      case 'none':
        return;
      case 'lost':
        throw new StateError("the coordinator's get_state failed");
      case 'state':
        return this.#during('set_state', () => this.#setState(parts));
      case 'update':
        return this.#during('set_update', () => this.#setUpdate(parts));
    }
  }

  #setState(parts: readonly Part[]): Promise<void> {
    const { servant, parse, executor } = this.#deps;
    let taken = 0;
    return installSnapshot(
      async () => {
        await executor.yieldIfDue();
        return { records: [], items: parts[taken++]?.items ?? [], last: taken >= parts.length };
      },
      { servant, parse, load: () => undefined },
    );
  }

  async #setUpdate(parts: readonly Part[]): Promise<void> {
    if (!this.#incremental) throw new StateError('the coordinator uses get_update, and this servant has no set_update');
    try {
      for (const item of parts.flatMap(({ items }) => items))
        await this.#incremental.set_update(decodeAny(item, this.#deps.parse));
    } catch (cause) {
      throw new StateError(`set_update failed: ${messageOf(cause)}`, { cause });
    }
  }

  #onGetUpdateFailed(err: unknown): void {
    const { environment, group } = this.#deps;
    this.#inDoubt = true;
    environment.logger.warn(
      { event: 'servant.get-update-failed', group: group.name, err },
      "a servant's get_update failed, so the coordinator sends the whole state instead",
    );
  }

  async #during<T>(method: string, work: () => T | Promise<T>): Promise<T> {
    this.awaiting = method;
    try {
      return await work();
    } finally {
      this.awaiting = undefined;
    }
  }
}

/** Throws if the servant has only one of the two methods. */
export function isUpdateable(servant: Servant<unknown>): servant is Servant<unknown> & Updateable<unknown> {
  const has = (method: keyof Updateable): boolean => typeof Reflect.get(servant, method) === 'function';
  if (has('get_update') === has('set_update')) return has('get_update');
  throw new BAD_PARAM('a servant must have both get_update and set_update, or neither');
}

function encodeUpdate(update: unknown): Uint8Array {
  const bytes = encodeAny(update);
  if (bytes.length <= MAX_VALUE_BYTES) return bytes;
  throw new BAD_PARAM(`the update takes ${bytes.length} bytes; the limit is ${MAX_VALUE_BYTES}`);
}
