import type { Value } from '../idl/model.js';

const WIDTH = 100;
const INVISIBLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;

export function quote(text: string): string {
  const escaped = text
    .replace(/['\\]/g, '\\$&')
    .replaceAll('\n', '\\n')
    .replace(INVISIBLE, (character) => `\\u{${character.codePointAt(0)?.toString(16) ?? ''}}`);
  return `'${escaped}'`;
}

/** `wide` says that the value's type is a 64-bit integer. */
export function literal({ value }: Value, wide: boolean): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'bigint') return `${value.toString()}${wide ? 'n' : ''}`;
  return Object.is(value, -0) ? '-0' : String(value);
}

/** Puts JSDoc before `code`. The text can neither end the comment nor give the compiler orders. */
export function documented(doc: string | undefined, code: string): string {
  if (!doc?.trim()) return code;
  const lines = doc
    .trim()
    .split('\n')
    .map((line) =>
      line
        .replace(INVISIBLE, ' ')
        .replaceAll('*/', '*\\/')
        .replace(/@(ts-|jsx)/g, '\\@$1'),
    );
  if (lines.length === 1) return `/** ${lines.join('')} */\n${code}`;
  return ['/**', ...lines.map((line) => ` * ${line}`.trimEnd()), ' */', code].join('\n');
}

/** Statements or members between braces, one a line. */
export function block(lines: readonly string[]): string {
  return lines.length === 0 ? '{}' : `{\n${lines.join('\n').replace(/^(?=.)/gm, '  ')}\n}`;
}

/** An object literal, on one line if it is short. */
export function record(entries: readonly string[], room = WIDTH): string {
  const line = `{ ${entries.join(', ')} }`;
  const fits = entries.length > 0 && line.length <= room && !line.includes('\n');
  return fits ? line : block(entries.map((entry) => `${entry},`));
}

/** An object literal with one entry a line. */
export function table(entries: readonly string[]): string {
  return record(entries, 0);
}

export function call(name: string, ...values: (string | number | undefined)[]): string {
  return `$.${name}(${values.filter((value) => value !== undefined).join(', ')})`;
}
