import type { FrameParts } from '../../../orb/transport/framing.js';
import type { Port } from '../port.js';

/** Routes a frame that is meant for all members through intermediate members, so that the sender sends fewer copies. */
export interface FanOut {
  /** The members to which this member sends its own frames. They forward each frame to the rest. */
  readonly receivers: readonly string[];
  /** Whether that member may forward other members' frames to this one. */
  isNeighbour(member: string): boolean;
  /** Sends a frame from `sender` on to the members that rely on this member for it, if there are any. */
  forward(sender: string, frame: FrameParts): void;
}

/** Returns undefined for a view in which every member sends straight to every other. */
export type FanOutFactory = (port: Port) => FanOut | undefined;
