import { InvalidArgumentError } from 'commander';
import type { Composition } from '../init/compose.js';
import { withTimeout } from '../orb/async/waiting.js';
import { systemClock } from '../orb/environment/system-environment.js';
import { TIMEOUT } from '../orb/exceptions.js';
import type { Reference } from '../orb/object/reference.js';
import { milliseconds } from './connection.js';

export const GROUP_ARGUMENT = "the group's name or reference string; without one, the naming service itself";
const WITHOUT_NAMING = '`objectgroup status NAME --member HOST:PORT` needs neither';
const MAX_WAIT_MS = 600_000;

export function waitingTime(text: string): number {
  const waitMs = milliseconds(text);
  if (waitMs < 1 || waitMs > MAX_WAIT_MS) throw new InvalidArgumentError(`It must be from 1 to ${MAX_WAIT_MS}.`);
  return waitMs;
}

export function fromNaming<T>(answer: Promise<T>, timeoutMs: number): Promise<T> {
  return withTimeout(systemClock, timeoutMs, answer, () => {
    throw new TIMEOUT(`the naming service or engine did not answer in ${timeoutMs} ms; ${WITHOUT_NAMING}`);
  });
}

export async function findGroup(parts: Composition, name: string | undefined, timeoutMs: number): Promise<Reference> {
  if (name?.startsWith('objectgroup:')) return parts.orb.string_to_object(name);
  if (name !== undefined) return fromNaming(parts.naming.resolve(name), timeoutMs);
  const { GroupTarget } = await import('../orb/client/group-target.js');
  const service = parts.namingService();
  if (GroupTarget.of(service).registry.length > 0) return service;
  throw new Error('the engine holds the names, so there is no naming service to look at; `objectgroup ls` lists them');
}
