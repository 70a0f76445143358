import {
  BAD_OPERATION,
  CANCELLED,
  NO_PERMISSION,
  NO_RESOURCES,
  NotRunning,
  notRunningText,
  OBJECT_NOT_EXIST,
  TIMEOUT,
  TRANSIENT,
  type Completion,
  type SystemException,
} from '../exceptions.js';
import { DEFAULT_TIMEOUT_MS } from '../object/call-options.js';
import type { Operation } from '../object/operation.js';
import type { Call } from './call.js';
import type { Contact } from './contact.js';

// Which exception a route gives for each way in which a call can fail on the caller's side. `label` names the group.

export type Reason = (completed: Completion) => SystemException;

export function destroyed(label: string): Reason {
  return (completed) => new OBJECT_NOT_EXIST(`${label} was destroyed`, completed);
}

/** No member can be found that will have this caller. */
export function unreachable(label: string, { problem = 'it has no members', denied }: Contact): Reason {
  return denied
    ? (completed) => new NO_PERMISSION(`no access to ${label} (${problem})`, completed)
    : (completed) => new NotRunning(`${notRunningText(label)} (${problem})`, completed);
}

export function aborted({ name }: Operation, cause: unknown, completed: Completion): SystemException {
  return new CANCELLED(`${name} was aborted`, completed, { cause });
}

export function overload(label: string, { count, bytes }: { count: number; bytes: number }): SystemException {
  return new NO_RESOURCES(
    `${count} calls of ${bytes} bytes are already waiting for ${label}; await some before making more`,
  );
}

export function mismatch(label: string, difference: string, completed: Completion): SystemException {
  return new BAD_OPERATION(`this caller's IDL does not match ${label}: ${difference}`, completed);
}

export interface Wait {
  readonly label: string;
  /** Why no member serves, if that is known. */
  readonly problem: string | undefined;
}

export function expiry(wait: Wait, call: Call, completed: Completion): SystemException {
  const { name } = call.operation;
  const { timeoutMs = DEFAULT_TIMEOUT_MS } = call.options;
  if (call.held) return new TIMEOUT(`an interceptor of ${name} did not call next in ${Math.round(timeoutMs)} ms`);
  return lateness(wait, name, timeoutMs, completed);
}

export function lateness(wait: Wait, what: string, timeoutMs: number, completed: Completion): SystemException {
  const { label, problem } = wait;
  const time = `${Math.round(timeoutMs)} ms`;
  return problem === undefined
    ? new TIMEOUT(`${what} got too few replies from ${label} in ${time}`, completed)
    : new TRANSIENT(`no member of ${label} could serve ${what} in ${time} (${problem})`, completed);
}
