import { inspect } from 'node:util';
import { BAD_PARAM } from '../../orb/exceptions.js';
import { MiB } from '../../orb/limits.js';
import { checkKeys } from '../../orb/object/call-options.js';
import type { GroupAttributes } from '../../orb/object/group-services.js';
import { checkLabel } from '../../orb/object/labels.js';
import type { Servant } from '../../orb/object/servant.js';
import { formatAttributes } from './attributes.js';
import type { ResolvedPolicy } from './policy.js';

/** What each member chooses for itself. */
export interface JoinOptions {
  /** A folder of this member's own, made if need be. With one for each member, the group outlives them all. */
  readonly dataDir?: string;
  /** The log grows to this, or to the size of the state if that is more, before a checkpoint trims it. 8 MiB by default. */
  readonly checkpointBytes?: number;
  /** What the others know this member by, also after it has restarted or moved. */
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
  if (dataDir === undefined) throw new BAD_PARAM('checkpointBytes needs a dataDir');
}

/** Whether a member with this servant and these options can be in a group of this policy. */
export function checkFit(policy: ResolvedPolicy, servant: Servant<unknown>, options: JoinOptions): void {
  const { ordering } = policy.stack;
  if (options.dataDir !== undefined && ordering !== 'total')
    throw new BAD_PARAM(`a data folder needs total order, and the group's is ${ordering}`);
  if (options.dataDir === undefined && policy.majorityOf !== undefined)
    throw new BAD_PARAM('the policy majorityOf needs a data folder for each member: give dataDir, or --data');
  if (options.attributes && !policy.services)
    throw new BAD_PARAM("the join option attributes is of no use: the group's policy does not have `services`");
  if (!policy.activity.partitionable) return;
  if (typeof servant.$merge !== 'function')
    throw new BAD_PARAM(`the group is partitionable, so the servant of ${servant.$interface.name} needs $merge`);
  if (options.dataDir !== undefined)
    throw new BAD_PARAM('a partitionable group cannot have data folders: it would resume from one side only');
}
