/** The field numbers of the `oneof` that carries an AnyValue. A message with none of them is null. */
export const ANY = {
  boolean: 1,
  number: 2,
  string: 3,
  /** In decimal. */
  bigint: 4,
  bytes: 5,
  /** Milliseconds since 1970, as a double. */
  date: 6,
  array: 7,
  map: 8,
  set: 9,
  object: 10,
  reference: 11,
  typed: 12,
  /** A string with a lone surrogate, as UTF-16LE. */
  utf16: 13,
  /** An object with no prototype. */
  dictionary: 14,
} as const;

/** Converting to and from decimal takes more than linear time. */
export const MAX_BIGINT_DIGITS = 10_000;
