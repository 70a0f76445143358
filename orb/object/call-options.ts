import { inspect } from 'node:util';
import { BAD_PARAM } from '../exceptions.js';
import { isAddress } from '../wire/address.js';
import { amend, NO_METADATA, type MetadataChanges } from './metadata.js';
import type { Reply } from './reference.js';
import type { Member } from './view.js';

/** Wait for every member that survives the call. */
export const ALL = 'all';
/** Wait for more than half of the members. */
export const MAJORITY = 'majority';
/** Wait for the first reply. */
export const ONE = 'one';

/** How many replies a call waits for. */
export type CallStyle = typeof ALL | typeof MAJORITY | typeof ONE | number;

/** A rank, a member of a view, or the member that the caller's own ORB hosts. */
export type MemberChoice = number | Member | 'own';

/** A reply that lost a vote. */
export interface Dissent {
  readonly operation: string;
  readonly reply: Reply<unknown>;
  /** The replies that had agreed by then, by rank. Empty if the vote had no majority. */
  readonly majority: readonly Reply<unknown>[];
}

export interface CallOptions {
  /** ONE by default. */
  readonly style?: CallStyle;
  /** 30,000 by default. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
  /** Lets a `readonly` call return whatever one member has now, which may be stale. */
  readonly local?: boolean;
  /** The member that serves a `readonly` call. By default the members take turns. */
  readonly member?: MemberChoice;
  /** Travels with the call, to interceptors and `$context`. It adds to what the reference already has. */
  readonly metadata?: MetadataChanges;
  /** Gives the reply that more than half of the members agree on, or throws NO_MAJORITY. */
  readonly vote?: boolean;
  /** Called for each reply that loses a vote, even after the call has returned. By default a warning is logged. */
  readonly onDissent?: (dissent: Dissent) => unknown;
}

export const DEFAULT_TIMEOUT_MS = 30_000;
/** Node treats any longer delay as one millisecond. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1;
const MAX_REPLIES = 2 ** 31 - 1;

export function checkOptions(options: CallOptions): void {
  checkKeys('call option', options, [
    'style',
    'timeoutMs',
    'signal',
    'local',
    'member',
    'metadata',
    'vote',
    'onDissent',
  ]);
  const { style = ONE, timeoutMs = DEFAULT_TIMEOUT_MS, signal, member, metadata, onDissent } = options;
  const named: unknown[] = [ALL, MAJORITY, ONE];
  const counted = typeof style === 'number' && Number.isInteger(style) && style >= 1 && style <= MAX_REPLIES;
  if (!named.includes(style) && !counted) {
    throw new BAD_PARAM(`style must be ALL, MAJORITY, ONE or a whole number from 1, not ${inspect(style)}`);
  }
  checkDuration('timeoutMs', timeoutMs);
  checkFlag('local', options.local);
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw new BAD_PARAM(`signal must be an AbortSignal, not ${inspect(signal)}`);
  }
  if (member !== undefined && !isChoice(member)) {
    throw new BAD_PARAM(`member must be a rank from 0, a Member of a view, or 'own', not ${inspect(member)}`);
  }
  if (metadata !== undefined) amend(NO_METADATA, metadata);
  checkFlag('vote', options.vote);
  if (onDissent !== undefined && typeof onDissent !== 'function') {
    throw new BAD_PARAM(`onDissent must be a function, not ${inspect(onDissent)}`);
  }
}

function isChoice(choice: unknown): boolean {
  if (typeof choice === 'number') return Number.isInteger(choice) && choice >= 0;
  if (typeof choice !== 'object' || choice === null || !('id' in choice && 'address' in choice))
    return choice === 'own';
  return typeof choice.id === 'string' && typeof choice.address === 'string' && isAddress(choice.address);
}

export function overlay(base: CallOptions, options: CallOptions): CallOptions {
  const both = { ...base, ...options };
  return options.metadata ? { ...both, metadata: { ...base.metadata, ...options.metadata } } : both;
}

/** Options are added one `$with` at a time, so a conflict between them can be found only when a call is made. */
export function checkCombination(
  { style = ONE, vote, member }: CallOptions,
  readonly: boolean,
  collect: boolean,
): void {
  if (vote && collect) throw new BAD_PARAM('a vote gives one result, so it cannot be used with $collect');
  if (vote && typeof style === 'number')
    throw new BAD_PARAM(`a vote asks every member, so its style cannot be ${style}`);
  if (readonly && member !== undefined && (vote === true || (style !== ONE && style !== 1))) {
    throw new BAD_PARAM(`a read of one chosen member cannot have ${vote ? 'a vote' : `the style ${style}`}`);
  }
}

export function checkDuration(name: string, value: unknown, leastMs = 1, mostMs = MAX_TIMEOUT_MS): void {
  if (typeof value !== 'number' || !(value >= leastMs && value <= mostMs)) {
    throw new BAD_PARAM(`${name} must be from ${leastMs} to ${mostMs} milliseconds, not ${inspect(value)}`);
  }
}

export function checkFlag(name: string, value: unknown): void {
  if (value !== undefined && typeof value !== 'boolean')
    throw new BAD_PARAM(`${name} must be true or false, not ${inspect(value)}`);
}

/** A misspelt option would otherwise be ignored in silence. */
export function checkKeys(what: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw new BAD_PARAM(`${what}s must be an object, not ${inspect(options)}`);
  }
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) {
    throw new BAD_PARAM(`unknown ${what} ${JSON.stringify(unknown)}; there are: ${known.join(', ') || 'none'}`);
  }
}
