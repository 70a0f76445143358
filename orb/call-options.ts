import { inspect } from 'node:util';
import { BAD_PARAM } from './exceptions.js';

/** Wait for every member that survives the call. */
export const ALL = 'all';
/** Wait for more than half of the members. */
export const MAJORITY = 'majority';
/** Wait for the first reply. */
export const ONE = 'one';

/** How many replies a call waits for. */
export type CallStyle = typeof ALL | typeof MAJORITY | typeof ONE | number;

export interface CallOptions {
  /** ONE by default. */
  readonly style?: CallStyle;
  /** 30,000 by default. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
  /** Lets a `readonly` call return whatever one member has now, which may be stale. */
  readonly local?: boolean;
}

export const DEFAULT_TIMEOUT_MS = 30_000;
/** Node takes any longer delay for one millisecond. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1;
const MAX_REPLIES = 2 ** 31 - 1;

export function checkOptions(options: CallOptions): void {
  checkKeys('call option', options, ['style', 'timeoutMs', 'signal', 'local']);
  const { style = ONE, timeoutMs = DEFAULT_TIMEOUT_MS, signal } = options;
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
