import { createHash } from 'node:crypto';
import { standing, type Bookmark, type Change, type Standing } from '../../orb/calls/subscription-protocol.js';
import { labelsToWire } from '../../orb/labels.js';
import { Queue } from '../../orb/queue.js';
import type { StateRecord } from '../replica/protocol.js';
import { sitesAfter } from '../sources/sites.js';
import type { GroupView } from '../toolkit/adaptor.js';

type ChronicleRecord = Extract<StateRecord, { kind: 'chronicle' }>;

const MAX_CHANGES = 256;
const MAX_BYTES = 256 * 1024;
/** However large the changes are, a subscriber outlasts the view that its own member's death causes. */
const MIN_CHANGES = 4;

/**
 * A group's latest views and state values. Every member writes the same changes at the same points in the order, and
 * they move with the state, so a subscriber can go on at any member, also one that joined while it was away.
 */
export class Chronicle {
  onChange: () => void = () => undefined;
  readonly #changes = new Queue<Change>();
  #bytes = 0;
  #view = { viewId: 0, lineage: '' };

  get latest(): Change | undefined {
    return this.#changes.at(this.#changes.length - 1);
  }

  /** Later changes are made in this view. With services its members count only once they are approved. */
  onView({ id: viewId, lineage, members }: GroupView, approved: boolean): void {
    this.#view = { viewId, lineage };
    if (!approved) return;
    const listed = members.map(({ id, address, labels }) => ({ id, address, labels: labelsToWire(labels) }));
    this.write({ members: listed, state: [] });
  }

  write({ members, state }: Pick<Standing, 'members' | 'state'>): void {
    const { latest } = this;
    const { viewId, lineage } = this.#view;
    const { number = 0, digest: before = '' } = latest?.bookmark ?? {};
    const sites = sitesAfter(latest && standing.decode(latest.standing), members);
    const encoded = standing.encode({ viewId, members, state, sites });
    const digest = createHash('sha256').update(`${before} ${lineage} `).update(encoded).digest('base64').slice(0, 16);
    this.#keep({ bookmark: { number: number + 1, digest, lineage }, standing: encoded });
    this.onChange();
  }

  /** `forgotten`: the next change is no longer kept. `foreign`: the bookmark is not of this group's past. */
  after({ number, digest, lineage }: Bookmark): Change[] | 'forgotten' | 'foreign' {
    const latest = this.latest?.bookmark;
    if (!latest) return [];
    // Within one lineage there is one past, so this member is merely behind the one that the subscriber came from.
    if (number > latest.number) return lineage === this.#view.lineage ? [] : 'foreign';
    const index = this.#changes.length - 1 - (latest.number - number);
    if (index < 0) return 'forgotten';
    if (this.#changes.at(index)?.bookmark.digest !== digest) return 'foreign';
    return Array.from({ length: latest.number - number }, (_, step) => this.#changes.at(index + 1 + step) ?? []).flat();
  }

  save(): ChronicleRecord {
    return { kind: 'chronicle', changes: this.#changes.toArray(), ...this.#view };
  }

  load({ changes, viewId, lineage }: ChronicleRecord): void {
    this.#view = { viewId, lineage };
    this.#changes.drain();
    this.#bytes = 0;
    for (const each of changes) this.#keep(each);
  }

  #keep({ bookmark, standing: encoded }: Change): void {
    // A copy, or it would hold on to the whole buffer that it was cut from.
    this.#changes.push({ bookmark, standing: new Uint8Array(encoded) });
    this.#bytes += encoded.length;
    while (this.#changes.length > MAX_CHANGES || (this.#bytes > MAX_BYTES && this.#changes.length > MIN_CHANGES))
      this.#bytes -= this.#changes.shift()?.standing.length ?? 0;
  }
}
