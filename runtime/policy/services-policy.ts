import { inspect } from 'node:util';
import { BAD_PARAM } from '../../orb/exceptions.js';
import { checkDuration, checkKeys } from '../../orb/object/call-options.js';
import {
  APPROVE,
  PROTOCOL_KINDS,
  REJECT,
  type DefaultVote,
  type ProtocolKind,
} from '../../orb/object/group-services.js';

/** The policy's `services`. */
export interface ServicesPolicy {
  /** The kinds of protocol that are put to a vote. None by default. */
  readonly voteOn?: readonly ProtocolKind[];
  /** How long a member has for each vote. 10,000 by default. */
  readonly phaseTimeoutMs?: number;
  /** The vote of a member that is late or gone. REJECT by default. */
  readonly defaultVote?: DefaultVote;
  /** Each member is checked this often, and must answer within the same time. There are no checks by default. */
  readonly responsivenessMs?: number;
}

/** The `services` setting with its defaults filled in. The rules are the same on every member. */
export interface VotingRules extends Required<Omit<ServicesPolicy, 'responsivenessMs'>> {
  readonly responsivenessMs?: number;
  /** In a target group: a leave or failure protocol begins only once the source has handled its own failures. */
  readonly holds?: boolean;
}

const DEFAULTS: VotingRules = { voteOn: [], phaseTimeoutMs: 10_000, defaultVote: REJECT };
const MAX_WAIT_MS = 3_600_000;

export function resolveServices(services: boolean | ServicesPolicy = false): VotingRules | undefined {
  if (typeof services === 'boolean') return services ? DEFAULTS : undefined;
  checkKeys('services setting', services, ['voteOn', 'phaseTimeoutMs', 'defaultVote', 'responsivenessMs']);
  checkVoting(services);
  const { voteOn = [], phaseTimeoutMs = DEFAULTS.phaseTimeoutMs, defaultVote = REJECT, responsivenessMs } = services;
  const given: unknown = voteOn;
  if (!Array.isArray(given) || !voteOn.every((kind) => PROTOCOL_KINDS.includes(kind)))
    throw new BAD_PARAM(`voteOn must be an array of some of ${PROTOCOL_KINDS.join(', ')}, not ${inspect(voteOn)}`);
  if (responsivenessMs !== undefined) checkDuration('responsivenessMs', responsivenessMs, 10, MAX_WAIT_MS);
  return {
    voteOn: PROTOCOL_KINDS.filter((kind) => voteOn.includes(kind)),
    phaseTimeoutMs,
    defaultVote,
    ...(responsivenessMs !== undefined && { responsivenessMs }),
  };
}

/** The shortest form, for the policy's text. */
export function encodeServices(rules: VotingRules): true | ServicesPolicy {
  const { voteOn, phaseTimeoutMs, defaultVote, responsivenessMs } = rules;
  const changed = {
    ...(voteOn.length > 0 && { voteOn }),
    ...(phaseTimeoutMs !== DEFAULTS.phaseTimeoutMs && { phaseTimeoutMs }),
    ...(defaultVote !== DEFAULTS.defaultVote && { defaultVote }),
    ...(responsivenessMs !== undefined && { responsivenessMs }),
  };
  return Object.keys(changed).length > 0 ? changed : true;
}

export function checkVoting(settings: { readonly phaseTimeoutMs?: number; readonly defaultVote?: unknown }): void {
  const { phaseTimeoutMs, defaultVote } = settings;
  if (phaseTimeoutMs !== undefined) checkDuration('phaseTimeoutMs', phaseTimeoutMs, 1, MAX_WAIT_MS);
  if (defaultVote !== undefined && defaultVote !== APPROVE && defaultVote !== REJECT)
    throw new BAD_PARAM(`defaultVote must be APPROVE or REJECT, not ${inspect(defaultVote)}`);
}
