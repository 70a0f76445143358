import type { Environment } from '../../orb/environment/environment.js';
import type { FrameParts } from '../../orb/transport/framing.js';
import type { GroupClock } from './group-clock.js';
import type { Timing } from './timing.js';
import type { GroupView } from './view.js';

/** The number that each layer's frames travel under. */
export const PortId = { membership: 0, order: 1, engine: 2, application: 3, sequencer: 4 } as const;

/**
 * All that a layer has of the world during one view. Layers are made anew for each view, and get only frames that
 * were sent in it.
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
  /** A frame to oneself arrives later, like any other. */
  send(receiver: string, frame: FrameParts, lazy?: boolean): void;
}
