// If one of these fails, the change would break groups that mix releases. The golden files are never edited.
import { resolve } from 'node:path';
import test from 'ava';
import { formatEntry, parseEntry, readGolden, toHex } from './golden-file.js';
import { openInternals } from './internals.js';
import { PINNED_VALUES } from './pinned-values.js';
import { RELEASES, shortName } from './releases.js';
import { RENAMED_KEYS } from './renames.js';

const find = openInternals(resolve('dist'));

const isRecord = (value) => typeof value === 'object' && value !== null && !(value instanceof Uint8Array);
const namesOf = (released) => [released, ...(Object.hasOwn(RENAMED_KEYS, released) ? RENAMED_KEYS[released] : [])];

/** The released value, under the names that today's value uses. */
function renamed(released, today) {
  if (!isRecord(released) || !isRecord(today)) return released;
  if (Array.isArray(released)) return released.map((each, index) => renamed(each, today[index]));
  const entries = Object.entries(released).map(([key, value]) => {
    const name = namesOf(key).find((each) => each in today) ?? key;
    return [name, renamed(value, today[name])];
  });
  return Object.fromEntries(entries);
}

/** Today's value, without the keys that were added after the release. */
function releasedPart(today, released) {
  if (!isRecord(released) || !isRecord(today)) return today;
  if (Array.isArray(today)) return today.map((each, index) => releasedPart(each, released[index]));
  return Object.fromEntries(Object.keys(released).map((key) => [key, releasedPart(today[key], released[key])]));
}

/** The fields that were added after the release, and that have a value although the released bytes lack them. */
function inventedFields(today, released) {
  if (!isRecord(released) || !isRecord(today)) return [];
  const keys = Object.keys(Array.isArray(today) ? today : today.$type.fields);
  return keys.flatMap((key) => {
    if (key in released) return inventedFields(today[key], released[key]);
    return today[key] === undefined || today.$type.fields[key].repeated ? [] : [key];
  });
}

for (const commit of RELEASES) {
  const entries = readGolden(commit);

  for (const location of new Set(entries.flatMap(({ codec }) => codec ?? []))) {
    test(`${location} reads and writes the bytes of ${shortName(commit)}`, async (t) => {
      const codec = await find(location);
      for (const { hex, value } of entries.filter((entry) => entry.codec === location)) {
        const decoded = codec.decode(Buffer.from(hex, 'hex'));
        const expected = renamed(value, decoded);
        // A frame inherits its kind, which is a name in the code. A message's own `kind` field is text in the bytes.
        if (!Object.hasOwn(decoded, 'kind') && namesOf(value.kind).includes(decoded.kind) && 'kind' in value)
          expected.kind = decoded.kind;
        t.deepEqual(releasedPart(decoded, expected), expected);
        t.deepEqual(inventedFields(decoded, expected), [], 'a new field must be optional() or a list()');
        t.is(toHex(codec.encode(expected)), hex);
        t.is(toHex(codec.encode(decoded)), hex);
      }
    });
  }

  for (const { pinned, value } of entries.filter((entry) => entry.pinned)) {
    test(`${pinned} is as in ${shortName(commit)}`, async (t) => {
      const today = parseEntry(formatEntry({ pinned, value: await PINNED_VALUES[pinned](find) })).value;
      const expected = renamed(value, today);
      t.deepEqual(releasedPart(today, expected), expected);
    });
  }
}
