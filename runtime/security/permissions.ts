import type { Principal } from '../../orb/environment/principal.js';
import type { InterfaceType } from '../../orb/object/operation.js';
import type { Request } from '../../orb/protocol/client-messages.js';
import { DESTROY, DIGEST, READ_SOURCE } from '../../orb/protocol/system-operations.js';

// What each request needs. Whatever is not listed here is refused to everyone.

/** A later release may add to these, so a hook should name those that it allows. */
export type Action = 'call' | 'resolve' | 'join' | 'destroy' | 'rebind' | 'inspect' | 'rescue' | 'expel' | 'watch';

export interface Right {
  readonly action: Action;
  /** The group's name, or `/` for the naming service itself. Undefined if it is not known by one. */
  readonly group: string | undefined;
  /** Only with `call`. */
  readonly operation?: string;
}

/** What the authorization hook is asked. */
export interface AccessRequest extends Right {
  /** Undefined for a caller that showed no certificate. */
  readonly peer: Principal | undefined;
}

/** Only `true` allows. It must answer at once, and a throw refuses. */
export type Authorize = (request: AccessRequest) => boolean;

/** Met by one right from each list. */
export type Need = readonly (readonly Right[])[];
export const NO_RIGHTS: Need = [];
export const FORBIDDEN: Need = [[]];

/** What authorization needs to know about a group. */
export interface Subject {
  readonly name: string | undefined;
  readonly type?: InterfaceType;
  /** For a group whose operations are not plain calls. Anyone may see its view and its interface. */
  readonly needOf?: (operation: string, body: Uint8Array, peer: Principal | undefined) => Need;
}

type RequestOf = { [R in Request as R['kind']]: R };

/** `some`: any right at all in the group. `each`: what each call of its batch needs. A function: one of these rights. */
type Rule<R> = Action | 'nothing' | 'some' | 'each' | ((request: R, group: string | undefined) => Right[]);

const REQUESTS: { readonly [K in keyof RequestOf]: Rule<RequestOf[K]> } = {
  ping: 'nothing',
  attach: 'some',
  detach: 'nothing',
  // These two are accepted only on a channel that is attached.
  open: 'nothing',
  close: 'nothing',
  calls: 'each',
  reads: 'each',
  claim: ({ destroy }, group) => anyOf(group, destroy ? 'destroy' : 'join'),
  // An operator uses this request to find the members of a group that is not active.
  getViewReports: (_, group) => anyOf(group, 'rescue', 'join', 'expel'),
  rescue: 'rescue',
  expel: 'expel',
  unregister: 'expel',
  inspect: 'inspect',
  identify: ({ name }) => anyOf(name, 'inspect'),
  watch: 'watch',
};

const BUILT_IN_OPERATIONS = new Map<string, Action>([
  [DESTROY, 'destroy'],
  [DIGEST, 'inspect'],
  [READ_SOURCE, 'watch'],
]);

export const byCertificate: Authorize = ({ action, peer }) =>
  action === 'call' || action === 'resolve' || action === 'watch' || peer?.server === true;

export function anyOf(group: string | undefined, ...actions: Action[]): Right[] {
  return actions.map((action) => ({ action, group }));
}

export function needOfRequest<K extends keyof RequestOf>(
  request: RequestOf[K] & { readonly kind: K },
  subject: Subject,
): Need | 'each' {
  if (!Object.hasOwn(REQUESTS, request.kind)) return FORBIDDEN;
  const rule: Rule<RequestOf[K]> = REQUESTS[request.kind];
  if (typeof rule === 'function') return [rule(request, subject.name)];
  if (rule === 'each') return rule;
  if (rule === 'nothing') return NO_RIGHTS;
  return rule === 'some' ? needToSee(subject) : [anyOf(subject.name, rule)];
}

export function needOfCall(subject: Subject, operation: string, body: Uint8Array, peer: Principal | undefined): Need {
  if (!operation.startsWith('$'))
    return subject.needOf?.(operation, body, peer) ?? [[{ action: 'call', group: subject.name, operation }]];
  const action = BUILT_IN_OPERATIONS.get(operation);
  return action ? [anyOf(subject.name, action)] : FORBIDDEN;
}

/** The rights that are needed to learn a group's members and its interface. */
export function needToSee({ name: group, type, needOf }: Subject): Need {
  if (needOf) return NO_RIGHTS;
  const calls = [...(type?.operations.keys() ?? [])].map((operation): Right => ({ action: 'call', group, operation }));
  return [[...calls, ...anyOf(group, 'join', 'destroy', 'inspect', 'rescue', 'expel', 'watch')]];
}
