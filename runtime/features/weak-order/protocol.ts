import { bool, double, frames, kind, list, safeInt, uint32, type Decoded } from '../../../orb/wire/message.js';

export const weakOrderFrames = frames({
  /** To rank 0: the sender has the view. */
  installed: kind(1, {}),
  /** From rank 0: every member has the view, so none would drop a cast. */
  open: kind(2, {}),
  /** From the lane's member, or forwarded by another member, or from a sponsor to its joiner. The payload follows. */
  cast: kind(3, {
    lane: [1, uint32],
    index: [2, safeInt],
    position: [3, safeInt],
    time: [4, double],
    role: [5, uint32],
    after: [6, list(safeInt)],
  }),
  /** The sender holds the receiver's lane up to here. With `hurry`, it is waiting to learn that all do. */
  held: kind(4, { index: [1, safeInt], hurry: [2, bool] }),
  /** Every member holds the sender's lane up to here. */
  stable: kind(5, { index: [1, safeInt] }),
  /** From a sponsor: how far it has delivered each lane. The first says where the forwarding begins. */
  delivered: kind(6, { lanes: [1, list(safeInt)] }),
  /** A `stable` from another member, forwarded. */
  passed: kind(7, { lane: [1, uint32], index: [2, safeInt] }),
});

export type WeakOrderFrame = Decoded<typeof weakOrderFrames>;
