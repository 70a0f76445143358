import type { Extent } from '../object/idl-type.js';
import { isList } from '../unknown-values.js';
import { atKey, checkExtent, expected, Mismatch } from './mismatch.js';
import { checkWireType, DELIMITED, type Budget, type Codec, type Decoder, type Encoder } from './wire.js';

/** How a value is written as a field of a message, which for a collection means many times over. */
export interface FieldCodec<Partial = unknown> {
  write(encoder: Encoder, field: number, value: unknown): void;
  /** Adds one occurrence to what was read before. */
  read(decoder: Decoder, tag: number, before: Partial | undefined): Partial;
  finish(budget: Budget, read: Partial | undefined): unknown;
}

export function singularField(codec: Codec): FieldCodec {
  const { wireType } = codec;
  return {
    write(encoder, field, value) {
      encoder.spend(1);
      encoder.tag(field, wireType);
      codec.write(encoder, value);
    },
    read(decoder, tag) {
      checkWireType(tag, wireType);
      return codec.read(decoder);
    },
    finish(budget, read) {
      budget.spend(1);
      return read === undefined ? codec.zero(budget) : read;
    },
  };
}

/** A field that is left out for the value `absent`. */
export function optionalField(codec: Codec, absent: unknown): FieldCodec {
  const present = singularField(codec);
  return {
    ...present,
    write(encoder, field, value) {
      if (value !== absent) present.write(encoder, field, value);
    },
    finish: (budget, read) => (read === undefined ? absent : present.finish(budget, read)),
  };
}

export function listField(element: Codec, extent: Extent): FieldCodec<unknown[]> {
  const packed = element.wireType !== DELIMITED;
  const readInto = (list: unknown[], decoder: Decoder): void => {
    try {
      decoder.spend(1);
      list.push(element.read(decoder));
    } catch (thrown) {
      throw atKey(thrown, list.length);
    }
  };
  return {
    write(encoder, field, list) {
      if (!isList(list)) throw expected('an array', list);
      checkExtent(extent, list.length, 'elements');
      if (list.length === 0) return;
      encoder.spend(list.length);
      if (packed) encoder.tag(field, DELIMITED).fork();
      let index = 0;
      try {
        for (; index < list.length; index++) {
          if (!packed) encoder.tag(field, DELIMITED);
          element.write(encoder, list[index]);
        }
      } catch (thrown) {
        throw atKey(thrown, index);
      }
      if (packed) encoder.writer.ldelim();
    },
    read(decoder, tag, list = []) {
      if (packed && (tag & 7) === DELIMITED) {
        const outerEnd = decoder.open();
        while (decoder.more) readInto(list, decoder);
        decoder.close(outerEnd);
      } else {
        checkWireType(tag, element.wireType);
        readInto(list, decoder);
      }
      return list;
    },
    finish(budget, list) {
      if (list) checkExtent(extent, list.length, 'elements');
      if (list || !extent.exact) return list ?? [];
      const length = extent.bound ?? 0;
      budget.spend(length);
      return Array.from({ length }, () => element.zero(budget));
    },
  };
}

/** The same bytes as protobuf's own `map`: a repeated message of key and value. */
export function mapField(keyCodec: Codec, valueCodec: Codec, extent: Extent): FieldCodec<Map<unknown, unknown>> {
  const keys = singularField(keyCodec);
  const values = singularField(valueCodec);
  return {
    write(encoder, field, map) {
      if (!(map instanceof Map)) throw expected('a Map', map);
      checkExtent(extent, map.size, 'entries');
      for (const [key, value] of map) {
        encoder.tag(field, DELIMITED).fork();
        try {
          keys.write(encoder, 1, key);
        } catch (thrown) {
          if (thrown instanceof Mismatch) thrown.message = `has a key that ${thrown.message}`;
          throw thrown;
        }
        try {
          values.write(encoder, 2, value);
        } catch (thrown) {
          throw atKey(thrown, key);
        }
        encoder.writer.ldelim();
      }
    },
    read(decoder, tag, map = new Map()) {
      checkWireType(tag, DELIMITED);
      const outerEnd = decoder.open();
      let key: unknown;
      let value: unknown;
      while (decoder.more) {
        const inner = decoder.tag();
        if (inner >>> 3 === 1) key = keys.read(decoder, inner, key);
        else if (inner >>> 3 === 2) value = values.read(decoder, inner, value);
        else decoder.skip(inner);
      }
      decoder.close(outerEnd);
      return map.set(keys.finish(decoder, key), values.finish(decoder, value));
    },
    finish(_, map = new Map()) {
      checkExtent(extent, map.size, 'entries');
      return map;
    },
  };
}
