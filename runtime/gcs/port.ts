import type { Environment } from '../../orb/environment/environment.js';
import type { FrameParts } from '../../orb/transport/framing.js';
import type { GroupClock } from './group-clock.js';
import type { Timing } from './timing.js';
import type { GroupView } from './view.js';

/** The port number under which each protocol's frames travel. */
export const PortId = { membership: 0, order: 1, engine: 2, application: 3, sequencer: 4 } as const;

/**
 * Everything that a protocol can use during one view. The protocols are created again for each view, and receive only
 * the frames that were sent in that view.
 */
export interface Port {
  readonly environment: Pick<Environment, 'clock' | 'logger' | 'random'>;
  readonly timing: Timing;
  readonly groupClock: GroupClock;
  readonly groupId: string;
  /** For log lines. */
  readonly groupName: string;
  readonly self: string;
  readonly view: GroupView;
  /** A frame that a member sends to itself arrives later, like any other frame. */
  send(receiver: string, frame: FrameParts, lazy?: boolean): void;
}
