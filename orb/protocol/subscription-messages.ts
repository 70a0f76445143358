import { wireLabels } from '../object/labels.js';
import { address, bytes, list, message, safeInt, text, type Decoded } from '../wire/message.js';

/** Names one change of a group, so that any member can go on from it. */
export const cursor = message({
  /** Counts up from 1, and is the same on every member. */
  number: [1, safeInt],
  /** A digest of this change and all before it. A group that began again uses the numbers again, but not these. */
  digest: [2, text],
  /** That of the view. */
  epoch: [3, text],
});
export type Cursor = Decoded<typeof cursor>;

/** What a group is like after one change. `state` holds its state value, encoded, or nothing. */
export const watchedState = message({
  viewId: [1, safeInt],
  members: [2, list(message({ id: [1, text], address: [2, address], labels: [3, wireLabels] }))],
  state: [3, list(bytes)],
  /** For the groups whose source this is. */
  sites: [4, list(message({ site: [1, text], anchor: [2, text] }))],
});
export type WatchedState = Decoded<typeof watchedState>;

/** As members keep it, store it and send it. */
export const change = message({ cursor: [1, cursor], watchedState: [2, bytes] });
export type Change = Decoded<typeof change>;
