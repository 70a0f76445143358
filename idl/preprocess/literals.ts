import { problems } from '../diagnostics/catalogue.js';
import type { Reporter } from '../diagnostics/reporter.js';
import type { Token } from '../text/lexer.js';
import { locate } from '../text/source.js';

const SIMPLE_ESCAPES = new Map(
  Object.entries({ n: '\n', t: '\t', v: '\v', b: '\b', r: '\r', f: '\f', a: '\x07' }).concat(
    ['\\', '?', "'", '"'].map((character) => [character, character]),
  ),
);
const ESCAPE = /\\(?:([0-7]{1,3})|x([\da-fA-F]{1,2})|u([\da-fA-F]{1,4})|([^]))/g;

/** No number that IDL can hold needs more characters, and BigInt is slow to read a great many. */
export const MAX_NUMBER_LENGTH = 400;

/** The value of a decimal, octal or hexadecimal integer. C's suffixes are allowed, since shared headers have them. */
export function integerValue(text: string): bigint | undefined {
  if (text.length > MAX_NUMBER_LENGTH) return undefined;
  const digits = text.replace(/(u?l{0,2}|l{1,2}u)$/i, '');
  if (/^0[0-7]+$/.test(digits)) return BigInt(`0o${digits}`);
  return /^(0|[1-9]\d*|0x[\da-f]+)$/i.test(digits) ? BigInt(digits) : undefined;
}

/** What stands between the quotes of a string or character token, with its escapes read. */
export function quotedValue(token: Token, reporter: Reporter): string {
  const written = token.text.slice(token.text.startsWith('L') ? 2 : 1, -1);
  if (/[\x80-\xff]/.test(written) && token.source.latin1Lines.has(locate(token).line)) {
    reporter.report(token, problems.latin1Literal());
  }
  return written.replace(ESCAPE, (escape, octal?: string, hex?: string, unicode?: string, other?: string) => {
    if (other === undefined) return String.fromCharCode(parseInt(octal ?? hex ?? unicode ?? '', octal ? 8 : 16));
    const simple = SIMPLE_ESCAPES.get(other);
    if (simple === undefined) reporter.report(token, problems.unknownEscape(escape));
    return simple ?? other;
  });
}
