import { createHash } from 'node:crypto';
import type { Environment } from '../environment/environment.js';
import { parseAddress } from '../wire/address.js';
import { isDnsName } from './dns.js';
import type { Hello } from './handshake.js';

// The outcome of a dial says something about a process only if the address led to the host that the process ran on. An
// IP address always does. A DNS name may not: DNS can be stale, and an orchestrator may give the name to a new host
// while the old host is alive. So a process id starts with its origin, a hash of its host and address. A process that
// answers with the same origin is its successor.

type ProcessAddress = Pick<Hello, 'process' | 'address'>;

const ORIGIN_LENGTH = 12;

/** The start of the id of each process that has this address on this host. */
export function originAt({ host }: Pick<Environment, 'host'>, address: string): string {
  return `${createHash('sha256').update(`${host} ${address}`).digest('hex').slice(0, ORIGIN_LENGTH)}_`;
}

/** Undefined for a process of a release that had no origins. */
export function originOf(process: string): string | undefined {
  return process[ORIGIN_LENGTH] === '_' ? process.slice(0, ORIGIN_LENGTH + 1) : undefined;
}

/**
 * Whether a dial ended on the host of that process. `answerer` is the process that answered; if there is none, a port
 * on this host refused.
 */
export function reachedHostOf(
  environment: Pick<Environment, 'host'>,
  { process, address }: ProcessAddress,
  answerer: string | undefined,
): boolean {
  const origin = originOf(process);
  if (answerer !== undefined) return origin !== undefined && origin === originOf(answerer);
  return origin === undefined || origin === originAt(environment, address);
}

/** Whether a dial proves the peer dead. `answerer` is the other process that answered, or undefined for a refusal. */
export function provesDeath(
  environment: Pick<Environment, 'host'>,
  peer: ProcessAddress,
  answerer: string | undefined,
): boolean {
  return !isDnsName(parseAddress(peer.address).host) || reachedHostOf(environment, peer, answerer);
}
