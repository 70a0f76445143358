import { wireLabels } from '../object/labels.js';
import { address, bytes, list, message, safeInt, text, type Decoded } from '../wire/message.js';

/** Identifies one change of a group, so that a subscriber can continue from it at any member. */
export const cursor = message({
  /** Counts up from 1, and is the same on every member. */
  number: [1, safeInt],
  /** A digest of this change and all earlier ones. A restarted group reuses the numbers, but not the digests. */
  digest: [2, text],
  /** The epoch of the view. */
  epoch: [3, text],
});
export type Cursor = Decoded<typeof cursor>;

/** A group's view and state value after one change. `state` holds the encoded state value, or is empty. */
export const watchedState = message({
  viewId: [1, safeInt],
  members: [2, list(message({ id: [1, text], address: [2, address], labels: [3, wireLabels] }))],
  state: [3, list(bytes)],
  /** The members' sites, for the target groups that have this group as their source. */
  sites: [4, list(message({ site: [1, text], anchor: [2, text] }))],
});
export type WatchedState = Decoded<typeof watchedState>;

/** One change, in the form in which members keep, store and send it. */
export const change = message({ cursor: [1, cursor], watchedState: [2, bytes] });
export type Change = Decoded<typeof change>;
