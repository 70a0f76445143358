import { createHash } from 'node:crypto';
import { Queue } from '../../../orb/async/queue.js';
import { labelsToWire } from '../../../orb/object/labels.js';
import {
  watchedState,
  type Change,
  type Cursor,
  type WatchedState,
} from '../../../orb/protocol/subscription-messages.js';
import type { GroupView } from '../../gcs/view.js';
import type { StateRecord } from '../../replica/protocol.js';
import { sitesAfter } from './sites.js';

type ChangeLogRecord = Extract<StateRecord, { kind: 'changeLog' }>;

const MAX_CHANGES = 256;
const MAX_BYTES = 256 * 1024;
/**
 * This many are kept whatever their size, so that a subscriber survives the view change that its member's death causes.
 */
const MIN_CHANGES = 4;

/**
 * A group's latest views and state values. Every member writes the same changes at the same positions, and snapshots
 * include them. So a subscriber can continue at any member, even one that joined while the subscriber was away.
 */
export class ChangeLog {
  onChange: () => void = () => undefined;
  readonly #changes = new Queue<Change>();
  #bytes = 0;
  #view = { viewId: 0, epoch: '' };

  get latest(): Change | undefined {
    return this.#changes.at(this.#changes.length - 1);
  }

  /**
   * Later changes belong to this view. With group services, the view's members are written only once they are approved.
   */
  onView({ id: viewId, epoch, members }: GroupView, approved: boolean): void {
    this.#view = { viewId, epoch };
    if (!approved) return;
    const listed = members.map(({ id, address, labels }) => ({ id, address, labels: labelsToWire(labels) }));
    this.write({ members: listed, state: [] });
  }

  write({ members, state }: Pick<WatchedState, 'members' | 'state'>): void {
    const { latest } = this;
    const { viewId, epoch } = this.#view;
    const { number = 0, digest: before = '' } = latest?.cursor ?? {};
    const sites = sitesAfter(latest && watchedState.decode(latest.watchedState), members);
    const encoded = watchedState.encode({ viewId, members, state, sites });
    const digest = createHash('sha256').update(`${before} ${epoch} `).update(encoded).digest('base64').slice(0, 16);
    this.#keep({ cursor: { number: number + 1, digest, epoch }, watchedState: encoded });
    this.onChange();
  }

  /**
   * The changes after a cursor. `forgotten`: the next change is no longer kept. `foreign`: the cursor is from another
   * history.
   */
  after({ number, digest, epoch }: Cursor): Change[] | 'forgotten' | 'foreign' {
    const latest = this.latest?.cursor;
    if (!latest) return [];
    // An epoch has one history, so in the same epoch this member is only behind the subscriber's previous member.
    if (number > latest.number) return epoch === this.#view.epoch ? [] : 'foreign';
    const index = this.#changes.length - 1 - (latest.number - number);
    if (index < 0) return 'forgotten';
    if (this.#changes.at(index)?.cursor.digest !== digest) return 'foreign';
    return Array.from({ length: latest.number - number }, (_, step) => this.#changes.at(index + 1 + step) ?? []).flat();
  }

  save(): ChangeLogRecord {
    return { kind: 'changeLog', changes: this.#changes.toArray(), ...this.#view };
  }

  load({ changes, viewId, epoch }: ChangeLogRecord): void {
    this.#view = { viewId, epoch };
    this.#changes.drain();
    this.#bytes = 0;
    for (const each of changes) this.#keep(each);
  }

  #keep({ cursor, watchedState: encoded }: Change): void {
    // The bytes are copied, since a slice would keep its whole buffer in memory.
    this.#changes.push({ cursor, watchedState: new Uint8Array(encoded) });
    this.#bytes += encoded.length;
    while (this.#changes.length > MAX_CHANGES || (this.#bytes > MAX_BYTES && this.#changes.length > MIN_CHANGES))
      this.#bytes -= this.#changes.shift()?.watchedState.length ?? 0;
  }
}
