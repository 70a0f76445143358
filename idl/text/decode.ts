import { Buffer, isUtf8 } from 'node:buffer';

export interface DecodedText {
  /** With `\n` as its only line end. */
  readonly text: string;
  /** The lines, from 1, that were not Unicode and were read as Latin-1, IDL's own character set. */
  readonly latin1Lines: ReadonlySet<number>;
}

interface WideEncoding {
  readonly width: 2 | 4;
  readonly bigEndian: boolean;
}

const BYTE_ORDER_MARK = '\uFEFF';
const DOS_END_OF_FILE = '\x1a';

export function decode(bytes: Uint8Array): DecodedText {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  const wide = wideEncodingOf(buffer);
  const latin1Lines = new Set<number>();
  let text: string;
  if (wide) text = decodeWide(buffer, wide);
  else if (isUtf8(buffer)) text = buffer.toString('utf8');
  else text = decodeByLine(buffer, latin1Lines);
  if (text.startsWith(BYTE_ORDER_MARK)) text = text.slice(1);
  text = text.replace(/\r\r?\n|\r/g, '\n');
  if (text.trimEnd().endsWith(DOS_END_OF_FILE)) text = text.trimEnd().slice(0, -1);
  return { text, latin1Lines };
}

/** IDL begins with an ASCII character, so the zero bytes around it betray a wide encoding that has no mark. */
function wideEncodingOf(buffer: Buffer): WideEncoding | undefined {
  const head = buffer.toString('hex', 0, 4);
  if (/^(fffe|..00)0000/.test(head)) return { width: 4, bigEndian: false };
  if (/^0000(feff|00..)/.test(head)) return { width: 4, bigEndian: true };
  if (/^(fffe|..00)/.test(head)) return { width: 2, bigEndian: false };
  if (/^(feff|00..)/.test(head)) return { width: 2, bigEndian: true };
  return undefined;
}

function decodeWide(buffer: Buffer, { width, bigEndian }: WideEncoding): string {
  const units = Buffer.from(buffer.subarray(0, buffer.length - (buffer.length % width)));
  if (width === 2) return (bigEndian ? units.swap16() : units).toString('utf16le');
  if (bigEndian) units.swap32();
  let text = '';
  for (let offset = 0; offset < units.length; offset += 4) {
    const code = units.readUInt32LE(offset);
    text += code > 0x10ffff ? '\uFFFD' : String.fromCodePoint(code);
  }
  return text;
}

/** One legacy byte in an old comment must not garble the UTF-8 of a newer string constant. */
function decodeByLine(buffer: Buffer, latin1Lines: Set<number>): string {
  const start = buffer.toString('hex', 0, 3) === 'efbbbf' ? 3 : 0;
  const lines = buffer.toString('latin1', start).split(/\r\r?\n|\r|\n/);
  const decoded = lines.map((line, index) => {
    const bytes = Buffer.from(line, 'latin1');
    if (isUtf8(bytes)) return bytes.toString('utf8');
    latin1Lines.add(index + 1);
    return line;
  });
  return decoded.join('\n');
}
