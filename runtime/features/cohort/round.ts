import { BATCH_BYTES, MAX_VALUE_BYTES } from '../../../orb/limits.js';
import type { CallResult } from '../../replica/call-result.js';
import type { RoundEffect } from './servant-updates.js';
import { bytesIn, type Part } from './update-log.js';

const BYTES_PER_RESULT = 8;

/** Calls that a coordinator has run, and whose update is not yet held by all. */
export class Round {
  /** Some call was not `readonly`. */
  changed = false;
  /** Actions that must wait until every member holds the update. Most of them send replies. */
  readonly withheld: (() => void)[] = [];
  /** The position of the round's first call. */
  readonly position: number;
  readonly #index: number;
  readonly #dueAt: number;
  readonly #results: CallResult[] = [];
  #bytes = 0;

  constructor(position: number, index: number, dueAt: number) {
    this.position = position;
    this.#index = index;
    this.#dueAt = dueAt;
  }

  due(now: number): boolean {
    return this.#bytes >= BATCH_BYTES || now >= this.#dueAt;
  }

  readonly record = (result: CallResult): CallResult => {
    this.#results.push(result);
    this.#bytes += result.body.length + BYTES_PER_RESULT;
    return result;
  };

  /** The casts that carry the round's update. If `instead` is given, every call gets that result. */
  parts({ form, fragments }: RoundEffect, instead?: CallResult): Part[] {
    const results = this.#results.map((result) => instead ?? result);
    const [first] = fragments;
    const together = first !== undefined && this.#bytes + bytesIn(first) <= MAX_VALUE_BYTES;
    return (together ? fragments : [[], ...fragments]).map((items, number, all) => ({
      kind: 'update',
      position: this.position,
      index: this.#index,
      number,
      last: number === all.length - 1,
      form,
      statuses: number === 0 ? results.map(({ status }) => status) : [],
      bodies: number === 0 ? results.map(({ body }) => body) : [],
      items,
    }));
  }
}
