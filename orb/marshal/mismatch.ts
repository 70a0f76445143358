import { BAD_PARAM, messageOf } from '../exceptions.js';
import type { Extent } from '../object/idl-type.js';
import { show } from '../unknown-values.js';

const STEPS_SHOWN = 16;

/**
 * The error for a value that does not fit its type. Each container adds its step to the path while the error
 * propagates, so a valid value pays nothing for paths.
 */
export class Mismatch extends Error {
  readonly steps: string[] = [];
}

export function expected(what: string, value: unknown): Mismatch {
  return new Mismatch(`must be ${what}, not ${show(value)}`);
}

export function atProperty(thrown: unknown, name: string): Mismatch {
  return at(thrown, /^[\w$]{1,100}$/.test(name) ? `.${name}` : `[${show(name)}]`);
}

export function atKey(thrown: unknown, key: unknown): Mismatch {
  return at(thrown, `[${show(key)}]`);
}

function at(thrown: unknown, step: string): Mismatch {
  const mismatch = asMismatch(thrown);
  mismatch.steps.push(step);
  return mismatch;
}

/** Getters and proxies in a user's value can throw anything. */
function asMismatch(thrown: unknown): Mismatch {
  return thrown instanceof Mismatch ? thrown : new Mismatch(`is unusable: ${messageOf(thrown)}`, { cause: thrown });
}

/** Says what went wrong and where, as in `entries[2].age must be ...`. */
export function explain(thrown: unknown): string {
  const { steps, message } = asMismatch(thrown);
  const path = steps.slice(-STEPS_SHOWN).reverse().join('').replace(/^\./, '');
  return `${path || 'it'}${steps.length > STEPS_SHOWN ? '...' : ''} ${message}`;
}

export function badParam(thrown: unknown, context?: string): BAD_PARAM {
  const { cause } = asMismatch(thrown);
  const message = context === undefined ? explain(thrown) : `${context}: ${explain(thrown)}`;
  return new BAD_PARAM(message, 'no', cause === undefined ? undefined : { cause });
}

export function checkExtent({ bound, exact }: Extent, count: number, unit: string): void {
  if (bound !== undefined && (exact ? count !== bound : count > bound)) {
    throw new Mismatch(`must have ${exact ? 'exactly' : 'at most'} ${bound} ${unit}, not ${count}`);
  }
}
