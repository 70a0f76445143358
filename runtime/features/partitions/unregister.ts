import { inspect } from 'node:util';
import { sleep } from '../../../orb/async/waiting.js';
import type { GroupTarget } from '../../../orb/client/group-target.js';
import type { OrbCore } from '../../../orb/client/orb-core.js';
import type { Clock } from '../../../orb/environment/environment.js';
import {
  BAD_INV_ORDER,
  BAD_PARAM,
  messageOf,
  NO_PERMISSION,
  OBJECT_NOT_EXIST,
  SystemException,
  TIMEOUT,
  TRANSIENT,
  UNKNOWN,
} from '../../../orb/exceptions.js';
import { DEFAULT_TIMEOUT_MS } from '../../../orb/object/call-options.js';
import {
  decodeFailure,
  encodeFailure,
  type Request,
  type ServerMessage,
} from '../../../orb/protocol/client-messages.js';
import { absentees } from '../../gcs/register.js';
import type { GroupView, Registration } from '../../gcs/view.js';
import { ASK_MS, discover, throwIfDenied } from '../../member/discovery.js';
import type { Registry } from '../../member/registry.js';
import type { Replica } from '../../replica/replica.js';

const POLL_MS = 20;

/** Strikes off the absent members with this name or address. It waits for the view, not for the servant, which may be the caller. */
export async function unregister(clock: Clock, replica: Replica | undefined, member: string): Promise<void> {
  const { installedView } = replica ?? {};
  if (!replica || !installedView || replica.blocked !== undefined)
    throw new TRANSIENT('this member is cut off, or out of its group');
  const ids = idsOf(installedView, member);
  replica.unregister(ids);
  for (const giveUpAt = clock.now() + DEFAULT_TIMEOUT_MS; clock.now() < giveUpAt;) {
    await sleep(clock, POLL_MS);
    const view = replica.installedView;
    if (!view) throw new TRANSIENT('this member is out of its group', 'maybe');
    if (absentees(view).every(({ id }) => !ids.includes(id))) return;
  }
  throw new TIMEOUT(`${member} was not struck off in ${DEFAULT_TIMEOUT_MS} ms`, 'maybe');
}

/** From outside: has the oldest member do it. It is no call, since the group need not be active. */
export async function requestUnregister(
  orbCore: OrbCore,
  { groupId, client }: GroupTarget,
  registries: readonly Registry[],
  member: string,
): Promise<void> {
  const finding = await discover(orbCore, groupId, client.contact.addresses, registries);
  if (finding.kind === 'destroyed') throw new OBJECT_NOT_EXIST('the group was destroyed');
  if (finding.kind === 'denied') throw new NO_PERMISSION(finding.problem);
  const address = finding.kind === 'serving' ? finding.members[0]?.address : undefined;
  if (address === undefined)
    throw new TRANSIENT(`the group is not serving: ${'problem' in finding ? finding.problem : 'it has no members'}`);
  const request = (channel: number): Request => ({ kind: 'unregister', channel, groupId, member });
  const answer = await orbCore.ask(address, request, DEFAULT_TIMEOUT_MS + ASK_MS);
  throwIfDenied(address, answer);
  if (!('failure' in answer)) throw new TRANSIENT(`${address}: ${'reason' in answer ? answer.reason : ''}`, 'maybe');
  if (answer.failure.length > 0) throw decodeFailure(answer.failure);
}

export async function answerUnregister(striking: Promise<void>): Promise<ServerMessage> {
  const failure = await striking.then(
    () => new Uint8Array(0),
    (error: unknown) => encodeFailure(error instanceof SystemException ? error : new UNKNOWN(messageOf(error))),
  );
  return { kind: 'verdict', member: '', rejection: '', failure };
}

function idsOf(view: GroupView, member: string): string[] {
  const { registered = [] } = view;
  if (registered.length === 0) throw new BAD_INV_ORDER('the group is not sticky, so it has no registered members');
  const meant = ({ name, address }: Registration): boolean => member === address || (member === name && name !== '');
  const absent = absentees(view).filter(meant);
  if (absent.length > 0) return absent.map(({ id }) => id);
  if (registered.some((each) => each.presence === 'present' && meant(each)))
    throw new BAD_INV_ORDER(`${member} is in the view; only a member that is absent can be struck off`);
  throw new BAD_PARAM(`no registered member has the name or address ${inspect(member, { maxStringLength: 200 })}`);
}
