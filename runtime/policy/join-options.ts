import { inspect } from 'node:util';
import { BAD_PARAM } from '../../orb/exceptions.js';
import { MiB } from '../../orb/limits.js';
import { checkKeys } from '../../orb/object/call-options.js';
import type { GroupAttributes } from '../../orb/object/group-services.js';
import { checkLabel } from '../../orb/object/labels.js';
import type { Servant } from '../../orb/object/servant.js';
import { formatAttributes } from './attributes.js';
import { checkFeatures } from './conflicts.js';
import { featuresOf, type ResolvedPolicy } from './policy.js';

/** What each member chooses for itself. */
export interface JoinOptions {
  /**
   * A folder for this member alone, created if it is missing. If each member has one, the group survives a stop of all
   * its members.
   */
  readonly dataDir?: string;
  /**
   * A checkpoint trims the log when the log reaches this size, or the size of the state if that is larger. 8 MiB by
   * default.
   */
  readonly checkpointBytes?: number;
  /** The name by which the other members know this member, also after it has restarted or moved. */
  readonly memberName?: string;
  /** With the policy `services`: what the group's attributes must include. The first member sets them. */
  readonly attributes?: GroupAttributes;
}

export const JOIN_OPTIONS = ['dataDir', 'checkpointBytes', 'memberName', 'attributes'];
export const DEFAULT_CHECKPOINT_BYTES = 8 * MiB;

export function checkJoinOptions(options: JoinOptions): void {
  checkKeys('join option', options, JOIN_OPTIONS);
  checkLabel('memberName', options.memberName);
  if (options.attributes !== undefined) formatAttributes(options.attributes);
  const { dataDir, checkpointBytes }: { dataDir?: unknown; checkpointBytes?: unknown } = options;
  if (dataDir !== undefined && (typeof dataDir !== 'string' || dataDir === ''))
    throw new BAD_PARAM(`dataDir must be the path of a folder, not ${inspect(dataDir)}`);
  if (checkpointBytes === undefined) return;
  if (typeof checkpointBytes !== 'number' || !(checkpointBytes >= 1))
    throw new BAD_PARAM(`checkpointBytes must be a number from 1, not ${inspect(checkpointBytes)}`);
  checkFeatures({ checkpointBytes: true, dataFolder: dataDir !== undefined });
}

/** Throws BAD_PARAM unless a member with this servant and these options can be in a group with this policy. */
export function checkFit(policy: ResolvedPolicy, servant: Servant<unknown>, options: JoinOptions): void {
  checkFeatures({
    ...featuresOf(policy),
    dataFolder: options.dataDir !== undefined,
    attributes: options.attributes !== undefined,
    merge: typeof servant.$merge === 'function',
  });
}
