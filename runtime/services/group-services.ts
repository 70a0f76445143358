import { checkDuration, checkFlag, checkKeys, DEFAULT_TIMEOUT_MS } from '../../orb/call-options.js';
import { BAD_INV_ORDER, BAD_PARAM, TRANSIENT } from '../../orb/exceptions.js';
import type { GroupServices, Outcome, ProposalOptions, ProtocolKind } from '../../orb/group-services.js';
import type { ReferenceParser } from '../../orb/operation.js';
import { currentCall } from '../../orb/servant.js';
import { motionOf } from './agenda.js';
import { formatAttributes, parseAttributes } from './attributes.js';
import type { Council } from './council.js';
import type { Mandate } from './mandate.js';
import { chosenSeat } from './member-choice.js';
import { memberOf, type Motion, type Standing } from './protocol.js';
import { checkVoting } from './rules.js';
import { encodeValue, MAX_REASON_LENGTH, valueOf } from './wording.js';

export interface ServicesHolder {
  readonly mandate: Mandate | undefined;
  readonly replica: { readonly council: Council | undefined } | undefined;
}

export const NO_SERVICES = "the group's policy does not have `services`";
const OPTIONS = ['vote', 'phaseTimeoutMs', 'defaultVote', 'timeoutMs'];

export function groupServices(holder: ServicesHolder, parse: ReferenceParser): GroupServices {
  const mandate = (): Mandate => {
    if (holder.mandate) return holder.mandate;
    throw new BAD_INV_ORDER(NO_SERVICES);
  };
  const standing = (): Standing => (currentCall() && holder.replica?.council?.reached) ?? mandate().standing;
  const propose = async (
    kind: ProtocolKind,
    options: ProposalOptions,
    details: () => Partial<Motion>,
  ): Promise<Outcome> => {
    const { rules } = mandate();
    if (currentCall()) throw new BAD_INV_ORDER('an operation may propose nothing, since each replica would do so');
    checkKeys('proposal option', options, kind === 'expel' ? [...OPTIONS, 'reason'] : OPTIONS);
    checkVoting(options);
    const { vote: voted = rules.voteOn.includes(kind), timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    const { phaseTimeoutMs = rules.phaseTimeoutMs, defaultVote = rules.defaultVote } = options;
    checkFlag('vote', voted);
    checkDuration('timeoutMs', timeoutMs);
    const motion = motionOf(rules, kind, { voted, phaseTimeoutMs, defaultVote, ...details() });
    const council = holder.replica?.council;
    if (!council) throw new TRANSIENT('this member is out of its group');
    return council.propose(motion, timeoutMs);
  };
  return {
    get state() {
      return valueOf(standing().state, parse) ?? null;
    },
    get attributes() {
      return parseAttributes(standing().attributes);
    },
    get members() {
      return standing().members.map(memberOf);
    },
    setState: (state, options = {}) =>
      propose('state', options, () => ({ state: [encodeValue('state value', state)] })),
    setAttributes: (attributes, options = {}) =>
      propose('attributes', options, () => ({ attributes: [formatAttributes(attributes)] })),
    broadcast: (message, options = {}) =>
      propose('broadcast', options, () => ({ message: [encodeValue('message', message)] })),
    expel: (members, options = {}) =>
      propose('expel', options, () => {
        const subjects = [...new Set([members].flat().map((choice) => chosenSeat(standing(), choice)))];
        if (subjects.length === 0) throw new BAD_PARAM('expel needs at least one member');
        return { subjects, message: reasonOf(options.reason) };
      }),
  };
}

function reasonOf(reason: unknown): Uint8Array[] {
  if (reason === undefined) return [];
  if (typeof reason === 'string' && reason.length <= MAX_REASON_LENGTH) return [encodeValue('reason', reason)];
  throw new BAD_PARAM(`reason must be a string of at most ${MAX_REASON_LENGTH} characters`);
}
