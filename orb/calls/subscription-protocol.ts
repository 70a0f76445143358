import { wireLabels } from '../labels.js';
import { address, bytes, count, list, message, text, type Decoded } from '../link/message.js';

/** Names one change of a group, so that any member can go on from it. */
export const bookmark = message({
  /** Counts up from 1, and is the same on every member. */
  number: count,
  /** A digest of this change and all before it. A group that began again uses the numbers again, but not these. */
  digest: text,
  /** That of the view. */
  lineage: text,
});
export type Bookmark = Decoded<typeof bookmark>;

/** What a group is like after one change. `state` holds its state value, encoded, or nothing. */
export const standing = message({
  viewId: count,
  members: list(message({ id: text, address, labels: wireLabels })),
  state: list(bytes),
  /** For the groups whose source this is. */
  sites: list(message({ site: text, anchor: text })),
});
export type Standing = Decoded<typeof standing>;

/** As members keep it, store it and send it. */
export const change = message({ bookmark, standing: bytes });
export type Change = Decoded<typeof change>;
