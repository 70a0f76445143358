import type { ReferenceParser } from '../object/operation.js';
import type { FieldCodec } from './field-codecs.js';
import { atProperty, badParam } from './mismatch.js';
import { Decoder, DELIMITED, Encoder, marshalError, type Budget, type Codec } from './wire.js';

export interface MessageField {
  /** Undefined for a field that exists only on the wire, and so is no step in a value's path. */
  readonly property?: string;
  readonly codec: FieldCodec;
}

/** A protobuf message whose fields are numbered from 1 in order, as a list of their values. */
export class Message {
  readonly #fields: readonly MessageField[];

  constructor(fields: readonly MessageField[]) {
    this.#fields = fields;
  }

  /** Throws only BAD_PARAM, whose message starts with `context`. */
  encode(values: readonly unknown[], context: string, encoder = new Encoder()): Uint8Array {
    try {
      this.write(encoder, values);
      return encoder.writer.finish();
    } catch (thrown) {
      throw badParam(thrown, context);
    }
  }

  /** Throws only MARSHAL, whose message names `what`. */
  decode(bytes: Uint8Array, parse: ReferenceParser, what: string): unknown[] {
    try {
      const decoder = new Decoder(bytes, parse);
      const values = this.read(decoder);
      decoder.close(0);
      return values;
    } catch (thrown) {
      throw marshalError(thrown, what);
    }
  }

  write(encoder: Encoder, values: readonly unknown[]): void {
    let index = 0;
    try {
      for (const { codec } of this.#fields) {
        codec.write(encoder, index + 1, values[index]);
        index++;
      }
    } catch (thrown) {
      throw this.#locate(thrown, index);
    }
  }

  read(decoder: Decoder): unknown[] {
    const values = new Array<unknown>(this.#fields.length);
    while (decoder.more) {
      const tag = decoder.tag();
      const index = (tag >>> 3) - 1;
      const field = this.#fields[index];
      try {
        if (field) values[index] = field.codec.read(decoder, tag, values[index]);
        else decoder.skip(tag);
      } catch (thrown) {
        throw this.#locate(thrown, index);
      }
    }
    return this.finish(decoder, values);
  }

  /** Gives every field that was not read its default. */
  finish(budget: Budget, values: unknown[]): unknown[] {
    let index = 0;
    try {
      for (const { codec } of this.#fields) {
        values[index] = codec.finish(budget, values[index]);
        index++;
      }
    } catch (thrown) {
      throw this.#locate(thrown, index);
    }
    return values;
  }

  #locate(thrown: unknown, index: number): unknown {
    const property = this.#fields[index]?.property;
    return property === undefined ? thrown : atProperty(thrown, property);
  }
}

export interface MessageMapping {
  /** Called at first use, since a field's type may contain this one. */
  readonly fields: () => MessageField[];
  readonly split: (value: unknown) => readonly unknown[];
  readonly join: (values: unknown[], budget: Budget) => unknown;
}

/** A value that travels as a nested message. */
export function messageCodec({ fields, split, join }: MessageMapping): Codec {
  let built: Message | undefined;
  const message = (): Message => (built ??= new Message(fields()));
  return {
    wireType: DELIMITED,
    write(encoder, value) {
      encoder.descend();
      encoder.writer.fork();
      message().write(encoder, split(value));
      encoder.writer.ldelim();
      encoder.ascend();
    },
    read(decoder) {
      decoder.descend();
      const outerEnd = decoder.open();
      const value = join(message().read(decoder), decoder);
      decoder.close(outerEnd);
      decoder.ascend();
      return value;
    },
    zero(budget) {
      budget.descend();
      const value = join(message().finish(budget, []), budget);
      budget.ascend();
      return value;
    },
  };
}
