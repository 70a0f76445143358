import test from 'ava';
import { complaints, messages, Model } from './fixtures.js';

const TEXT = '// Grüße\n#define N \\\n 1\nconst string S = "é€";\nconst long X = N;\n';
const BOM = '\uFEFF';

function utf32(text: string): Buffer {
  return Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0) ?? 0).buffer);
}

const FORMS: Record<string, string | Uint8Array> = {
  'UTF-8 with a mark': BOM + TEXT,
  'UTF-16LE': Buffer.from(BOM + TEXT, 'utf16le'),
  'UTF-16BE': Buffer.from(BOM + TEXT, 'utf16le').swap16(),
  'UTF-16LE without a mark': Buffer.from(TEXT, 'utf16le'),
  'UTF-16BE without a mark': Buffer.from(TEXT, 'utf16le').swap16(),
  'UTF-32LE': utf32(BOM + TEXT),
  'UTF-32BE': utf32(BOM + TEXT).swap32(),
  CRLF: TEXT.replaceAll('\n', '\r\n'),
  CR: TEXT.replaceAll('\n', '\r'),
  'no final newline': TEXT.trimEnd(),
  'a DOS end-of-file mark': `${TEXT}\x1a`,
  'no-break spaces': TEXT.replaceAll(' ', '\u00a0'),
};

for (const [form, content] of Object.entries(FORMS)) {
  test(`a file saved with ${form} reads the same`, (t) => {
    t.deepEqual(new Model({ 'main.idl': content }).all, new Model(TEXT).all);
  });
}

test('legacy bytes in comments leave the rest of the file alone', (t) => {
  const eucJp = Buffer.from('/* \xc6\xfc\xcb\xdc */\n', 'latin1');
  const shiftJisEndingInBackslash = Buffer.from('// \x95\x5c\n', 'latin1');
  const files = { 'main.idl': Buffer.concat([eucJp, shiftJisEndingInBackslash, Buffer.from('const string S = "€";')]) };
  t.is(new Model(files).get('const', 'S').value.value, '€');
  t.deepEqual(complaints(files), []);
});

test('a string that is not UTF-8 is read as Latin-1, with a warning', (t) => {
  const files = { 'main.idl': Buffer.from('const string S = "é";', 'latin1') };
  t.is(new Model(files).get('const', 'S').value.value, 'é');
  t.deepEqual(complaints(files), ['warning latin1-literal: "é"']);
});

test('a name with a letter beyond ASCII is refused as a whole', (t) => {
  t.deepEqual(messages('typedef long Größe;'), [
    "1:14 'Größe' cannot appear outside a comment or a string; IDL names are ASCII",
  ]);
});
