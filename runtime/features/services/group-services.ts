import { BAD_INV_ORDER, BAD_PARAM, TRANSIENT } from '../../../orb/exceptions.js';
import { checkDuration, checkFlag, checkKeys, DEFAULT_TIMEOUT_MS } from '../../../orb/object/call-options.js';
import type { GroupServices, Outcome, ProposalOptions, ProtocolKind } from '../../../orb/object/group-services.js';
import type { ReferenceParser } from '../../../orb/object/operation.js';
import { currentCall } from '../../../orb/object/servant.js';
import { formatAttributes, parseAttributes } from '../../policy/attributes.js';
import { checkVoting } from '../../policy/services-policy.js';
import { groupLabel } from '../../replica/call-frame.js';
import { chosenParticipant } from './member-choice.js';
import { proposalOf } from './proposal-queue.js';
import { memberOf, type Proposal, type ServicesState } from './protocol.js';
import { encodeValue, MAX_REASON_LENGTH, valueOf } from './public-types.js';
import type { ServicesMember } from './services-member.js';

const OPTIONS = ['vote', 'phaseTimeoutMs', 'defaultVote', 'timeoutMs'];

/** The public `GroupServices` of one servant. Without `member`, the group has none, and every use throws. */
export function groupServices(member: ServicesMember | undefined, name: string, parse: ReferenceParser): GroupServices {
  const label = groupLabel({ name });
  const servicesMember = (): ServicesMember => {
    if (member) return member;
    throw new BAD_INV_ORDER(`${label} has no group services, since its policy does not have \`services\``);
  };
  const servicesState = (): ServicesState =>
    (currentCall() && member?.replica?.reached) ?? servicesMember().servicesState;
  const propose = async (
    kind: ProtocolKind,
    options: ProposalOptions,
    details: () => Partial<Proposal>,
  ): Promise<Outcome> => {
    const { rules } = servicesMember();
    if (currentCall())
      throw new BAD_INV_ORDER(
        `cannot propose to ${label} from inside an operation, since every replica would propose; do it outside any call`,
      );
    checkKeys('proposal option', options, kind === 'expel' ? [...OPTIONS, 'reason'] : OPTIONS);
    checkVoting(options);
    const { vote: voted = rules.voteOn.includes(kind), timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    const { phaseTimeoutMs = rules.phaseTimeoutMs, defaultVote = rules.defaultVote } = options;
    checkFlag('vote', voted);
    checkDuration('timeoutMs', timeoutMs);
    const proposal = proposalOf(rules, kind, { voted, phaseTimeoutMs, defaultVote, ...details() });
    const servicesReplica = member?.replica;
    if (!servicesReplica) throw new TRANSIENT(`cannot propose to ${label}: this servant has not joined it yet`);
    return servicesReplica.propose(proposal, timeoutMs);
  };
  return {
    get state() {
      return valueOf(servicesState().state, parse) ?? null;
    },
    get attributes() {
      return parseAttributes(servicesState().attributes);
    },
    get members() {
      return servicesState().members.map(memberOf);
    },
    setState: (state, options = {}) =>
      propose('state', options, () => ({ state: [encodeValue('state value', state)] })),
    setAttributes: (attributes, options = {}) =>
      propose('attributes', options, () => ({ attributes: [formatAttributes(attributes)] })),
    broadcast: (message, options = {}) =>
      propose('broadcast', options, () => ({ message: [encodeValue('message', message)] })),
    expel: (members, options = {}) =>
      propose('expel', options, () => {
        const subjects = [...new Set([members].flat().map((choice) => chosenParticipant(servicesState(), choice)))];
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
