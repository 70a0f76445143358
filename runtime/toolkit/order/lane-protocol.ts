import { count, flag, frames, list, real, small, type Decoded } from '../../../orb/link/message.js';

export const laneFrames = frames({
  /** To rank 0: the sender has the view. */
  installed: {},
  /** From rank 0: every member has the view, so none would drop a cast. */
  open: {},
  /** From the lane's member, or passed on within a zone, or from a sponsor to its joiner. The payload follows. */
  cast: { lane: small, index: count, position: count, time: real, role: small, after: list(count) },
  /** The sender holds the receiver's lane up to here. With `hurry`, it is waiting to learn that all do. */
  held: { index: count, hurry: flag },
  /** Every member holds the sender's lane up to here. */
  stable: { index: count },
  /** From a sponsor: how far it has delivered each lane. The first says where the feed begins. */
  delivered: { lanes: list(count) },
  /** A `stable` from another zone, passed on. */
  passed: { lane: small, index: count },
});

export type LaneFrame = Decoded<typeof laneFrames>;
