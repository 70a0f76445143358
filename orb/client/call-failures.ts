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

// The exception for each way in which a call can fail in the caller's process. `label` names the group.

export type Reason = (completed: Completion) => SystemException;

export function destroyed(label: string): Reason {
  return (completed) => new OBJECT_NOT_EXIST(`${label} was destroyed`, completed);
}

/** No member can be found, or none accepts this caller. */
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

/** What the client knows about a wait that has timed out. */
export interface Wait {
  readonly label: string;
  /** Why no member serves the caller, if that is known. */
  readonly problem: string | undefined;
  /** The runtime chose the timeout, so the user cannot raise it. */
  readonly fixedTimeout: boolean;
}

export function expiry(wait: Wait, call: Call, completed: Completion): SystemException {
  const { name } = call.operation;
  const { timeoutMs = DEFAULT_TIMEOUT_MS } = call.options;
  if (call.held) return new TIMEOUT(`an interceptor of ${name} did not call next in ${Math.round(timeoutMs)} ms`);
  const advice = wait.fixedTimeout ? '' : '. If the call needs more time, raise its timeout';
  return timedOut(wait, name, timeoutMs, completed, `${progressOf(call)}${advice}`);
}

function progressOf({ number, wanted }: Call): string {
  if (number === 0) return 'the call was still waiting to be sent';
  return `the call was sent, but ${wanted === 1 ? 'its reply has not' : 'too few replies have'} arrived`;
}

export function timedOut(
  { label, problem }: Wait,
  what: string,
  timeoutMs: number,
  completed: Completion,
  detail = 'no answer has arrived',
): SystemException {
  const timeout = `${what} on ${label} timed out after ${Math.round(timeoutMs)} ms`;
  if (problem === undefined) return new TIMEOUT(`${timeout}: ${detail}`, completed);
  const advice = '`objectgroup status` shows the state of each member';
  return new TRANSIENT(`${timeout}: no member could serve it (${problem}). ${advice}`, completed);
}
