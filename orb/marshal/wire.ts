/// <reference lib="es2024.string" />
import { isUtf8 } from 'node:buffer';
import protobuf from 'protobufjs/minimal.js';
import { asBuffer } from '../bytes.js';
import { MARSHAL } from '../exceptions.js';
import type { ReferenceParser } from '../object/operation.js';
import { targetOf, type Reference } from '../object/reference.js';
import { explain, Mismatch } from './mismatch.js';

export const VARINT = 0;
export const FIXED64 = 1;
export const DELIMITED = 2;
export const FIXED32 = 5;

export const MAX_DEPTH = 500;
export const MAX_UNITS = 2 ** 24;
/** Two bytes can ask for a whole object, which takes several times the memory of a number in an array. */
export const OBJECT_UNITS = 4;

/** How one value is written and read, without its tag. */
export interface Codec {
  readonly wireType: number;
  write(encoder: Encoder, value: unknown): void;
  read(decoder: Decoder): unknown;
  /** The value of an absent field. */
  zero(budget: Budget): unknown;
}

/** Bounds the stack and memory that one message takes. Both ends count alike, so what was sent can be received. */
export class Budget {
  #depth = 0;
  #units = 0;

  spend(units: number): void {
    if ((this.#units += units) > MAX_UNITS) throw new Mismatch('makes the message hold too many values');
  }

  descend(): void {
    if (++this.#depth > MAX_DEPTH) throw new Mismatch(`is nested more than ${MAX_DEPTH} deep, or contains itself`);
    this.spend(OBJECT_UNITS);
  }

  ascend(): void {
    this.#depth--;
  }
}

export class Encoder extends Budget {
  readonly writer = protobuf.Writer.create();
  /** If set, it gathers every reference written, by its string. */
  references: Map<string, Reference> | undefined;

  tag(field: number, wireType: number): protobuf.Writer {
    return this.writer.uint32((field << 3) | wireType);
  }

  string(text: string): void {
    if (!text.isWellFormed()) throw new Mismatch('has a lone surrogate, which UTF-8 cannot carry');
    this.writer.string(text);
  }

  bytes(bytes: Uint8Array): void {
    this.spend(OBJECT_UNITS);
    this.writer.bytes(bytes);
  }

  reference(reference: Reference): void {
    const text = targetOf(reference).stringify();
    this.references?.set(text, reference);
    this.writer.string(text);
  }
}

export class Decoder extends Budget {
  readonly reader: protobuf.Reader;
  readonly parse: ReferenceParser;

  constructor(bytes: Uint8Array, parse: ReferenceParser) {
    super();
    this.reader = new protobuf.BufferReader(asBuffer(bytes));
    this.parse = parse;
  }

  get more(): boolean {
    return this.reader.pos < this.reader.len;
  }

  tag(): number {
    const tag = this.reader.uint32();
    if (tag >>> 3 === 0) throw new Mismatch('has a field numbered 0');
    return tag;
  }

  /** Passes over a field from a later version of the type. */
  skip(tag: number): void {
    this.reader.skipType(tag & 7);
  }

  /** Confines reading to the length-delimited value that comes next. Give the result to `close`. */
  open(): number {
    const outerEnd = this.reader.len;
    this.reader.len = this.#end();
    return outerEnd;
  }

  close(outerEnd: number): void {
    if (this.reader.pos !== this.reader.len) throw new Mismatch('is cut short');
    this.reader.len = outerEnd;
  }

  /** protobufjs would accept a truncated string, and replace bad UTF-8 in silence. */
  string(): string {
    const { reader } = this;
    const prefix = reader.pos;
    const end = this.#end();
    const start = reader.pos;
    reader.pos = prefix;
    const text = reader.string();
    if (text.includes('\ufffd') && !isUtf8(reader.buf.subarray(start, end))) throw new Mismatch('is not UTF-8');
    return text;
  }

  /** A copy, so that a servant that keeps it does not keep the whole batch it came in. */
  bytes(): Uint8Array {
    this.spend(OBJECT_UNITS);
    return new Uint8Array(this.reader.bytes());
  }

  #end(): number {
    const end = this.reader.uint32() + this.reader.pos;
    if (end > this.reader.len) throw new Mismatch('is cut short');
    return end;
  }
}

export function checkWireType(tag: number, wireType: number): void {
  if ((tag & 7) !== wireType) throw new Mismatch(`has protobuf wire type ${tag & 7}, not ${wireType}`);
}

export function marshalError(thrown: unknown, what: string): MARSHAL {
  return new MARSHAL(`cannot decode ${what}: ${explain(thrown)}`);
}
