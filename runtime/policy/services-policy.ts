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
  /** Stands in for a member that is late or gone. REJECT by default. */
  readonly defaultVote?: DefaultVote;
  /** Each member is checked this often, and has as long to pass. There are no checks by default. */
  readonly responsivenessMs?: number;
}

/** The same on every member, since they come from the policy. */
export interface VotingRules extends Required<Omit<ServicesPolicy, 'responsivenessMs'>> {
  readonly responsivenessMs?: number;
  /** In a target group: each leave and failure protocol waits for `Council.release` before it begins. */
  readonly holds?: boolean;
}

const DEFAULTS: VotingRules = { voteOn: [], phaseTimeoutMs: 10_000, defaultVote: REJECT };
const MAX_WAIT_MS = 3_600_000;

export function rulesOf(services: boolean | ServicesPolicy | undefined): VotingRules | undefined {
  const short = shortServices(services);
  return short === true ? DEFAULTS : short && { ...DEFAULTS, ...short };
}

/** Checks the setting, and gives one form for all that mean the same. */
export function shortServices(services: boolean | ServicesPolicy | undefined): true | ServicesPolicy | undefined {
  if (typeof services === 'boolean' || services === undefined) return services === true ? true : undefined;
  checkKeys('services setting', services, ['voteOn', 'phaseTimeoutMs', 'defaultVote', 'responsivenessMs']);
  checkVoting(services);
  const { voteOn = [], phaseTimeoutMs = DEFAULTS.phaseTimeoutMs, defaultVote, responsivenessMs } = services;
  const given: unknown = voteOn;
  if (!Array.isArray(given) || !voteOn.every((kind) => PROTOCOL_KINDS.includes(kind)))
    throw new BAD_PARAM(`voteOn must be an array of some of ${PROTOCOL_KINDS.join(', ')}, not ${inspect(voteOn)}`);
  if (responsivenessMs !== undefined) checkDuration('responsivenessMs', responsivenessMs, 10, MAX_WAIT_MS);
  const short = {
    ...(voteOn.length > 0 && { voteOn: PROTOCOL_KINDS.filter((kind) => voteOn.includes(kind)) }),
    ...(phaseTimeoutMs !== DEFAULTS.phaseTimeoutMs && { phaseTimeoutMs }),
    ...(defaultVote === APPROVE && { defaultVote }),
    ...(responsivenessMs !== undefined && { responsivenessMs }),
  };
  return Object.keys(short).length > 0 ? short : true;
}

export function checkVoting(settings: { readonly phaseTimeoutMs?: number; readonly defaultVote?: unknown }): void {
  const { phaseTimeoutMs, defaultVote } = settings;
  if (phaseTimeoutMs !== undefined) checkDuration('phaseTimeoutMs', phaseTimeoutMs, 1, MAX_WAIT_MS);
  if (defaultVote !== undefined && defaultVote !== APPROVE && defaultVote !== REJECT)
    throw new BAD_PARAM(`defaultVote must be APPROVE or REJECT, not ${inspect(defaultVote)}`);
}

/** An outcome has one place among the calls only if those have one order. */
export function checkServicesFit(ordering: string): void {
  if (ordering !== 'total') throw new BAD_PARAM(`services need total order, and the group's is ${ordering}`);
}
