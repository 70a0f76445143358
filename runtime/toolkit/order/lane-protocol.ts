import { count, flag, frames, kind, list, real, small, type Decoded } from '../../../orb/link/message.js';

export const laneFrames = frames({
  /** To rank 0: the sender has the view. */
  installed: kind(1, {}),
  /** From rank 0: every member has the view, so none would drop a cast. */
  open: kind(2, {}),
  /** From the lane's member, or passed on within a zone, or from a sponsor to its joiner. The payload follows. */
  cast: kind(3, {
    lane: [1, small],
    index: [2, count],
    position: [3, count],
    time: [4, real],
    role: [5, small],
    after: [6, list(count)],
  }),
  /** The sender holds the receiver's lane up to here. With `hurry`, it is waiting to learn that all do. */
  held: kind(4, { index: [1, count], hurry: [2, flag] }),
  /** Every member holds the sender's lane up to here. */
  stable: kind(5, { index: [1, count] }),
  /** From a sponsor: how far it has delivered each lane. The first says where the feed begins. */
  delivered: kind(6, { lanes: [1, list(count)] }),
  /** A `stable` from another zone, passed on. */
  passed: kind(7, { lane: [1, small], index: [2, count] }),
});

export type LaneFrame = Decoded<typeof laneFrames>;
