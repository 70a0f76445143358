import type { Request } from '../../orb/calls/protocol.js';
import type { Principal } from '../../orb/link/principal.js';
import type { InterfaceType } from '../../orb/operation.js';
import { DESTROY } from '../replica/batch-runs.js';

// What each request needs. Whatever is not listed here is refused to everyone.

/** A later release may add to these, so a hook should name those that it allows. */
export type Action = 'call' | 'resolve' | 'join' | 'destroy' | 'rebind' | 'inspect' | 'rescue';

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
export const NOTHING: Need = [];
export const FORBIDDEN: Need = [[]];

/** A group, as far as rights go. */
export interface Subject {
  readonly name: string | undefined;
  readonly type?: InterfaceType;
  /** For a group whose operations are not plain calls. Anyone may see its view and its interface. */
  readonly needOf?: (operation: string, body: Uint8Array, peer: Principal | undefined) => Need;
}

/** Of several actions, one will do. `some`: any right at all in the group. `each`: what each call of its batch needs. */
type Rule = Action | readonly Action[] | 'nothing' | 'some' | 'each';

const REQUESTS: { readonly [R in Request as R['kind']]: Rule | ((request: R) => Rule) } = {
  ping: 'nothing',
  attach: 'some',
  detach: 'nothing',
  // These two are heard only on a channel that is attached.
  open: 'nothing',
  close: 'nothing',
  calls: 'each',
  reads: 'each',
  claim: ({ destroy }) => (destroy ? 'destroy' : 'join'),
  testify: ['rescue', 'join'],
  rescue: 'rescue',
};

const BUILT_IN_OPERATIONS = new Map<string, Action>([[DESTROY, 'destroy']]);

export const byCertificate: Authorize = ({ action, peer }) =>
  action === 'call' || action === 'resolve' || peer?.server === true;

export function anyOf(group: string | undefined, ...actions: Action[]): Right[] {
  return actions.map((action) => ({ action, group }));
}

export function needOfRequest(request: Request, subject: Subject): Need | 'each' {
  const rule = ruleFor(request.kind, request);
  if (rule === undefined) return FORBIDDEN;
  if (rule === 'each') return rule;
  if (rule === 'nothing') return NOTHING;
  return rule === 'some' ? needToSee(subject) : [anyOf(subject.name, ...[rule].flat())];
}

export function needOfCall(subject: Subject, operation: string, body: Uint8Array, peer: Principal | undefined): Need {
  if (!operation.startsWith('$'))
    return subject.needOf?.(operation, body, peer) ?? [[{ action: 'call', group: subject.name, operation }]];
  const action = BUILT_IN_OPERATIONS.get(operation);
  return action ? [anyOf(subject.name, action)] : FORBIDDEN;
}

/** To learn a group's members and its interface. */
export function needToSee({ name: group, type, needOf }: Subject): Need {
  if (needOf) return NOTHING;
  const calls = [...(type?.operations.keys() ?? [])].map((operation): Right => ({ action: 'call', group, operation }));
  return [[...calls, ...anyOf(group, 'join', 'destroy', 'inspect', 'rescue')]];
}

type RequestOf = { [R in Request as R['kind']]: R };

function ruleFor<K extends keyof RequestOf>(kind: K, request: RequestOf[K]): Rule | undefined {
  const table: { readonly [J in keyof RequestOf]?: Rule | ((request: RequestOf[J]) => Rule) } = REQUESTS;
  const rule: Rule | ((request: RequestOf[K]) => Rule) | undefined = table[kind];
  return typeof rule === 'function' ? rule(request) : rule;
}
