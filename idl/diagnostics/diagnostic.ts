import type { Location } from '../model.js';
import { locate, type Span } from '../text/source.js';
import type { Problem } from './catalogue.js';

/** A source line, cut short if it is long, and split around the text at fault. */
export interface Excerpt {
  readonly before: string;
  readonly marked: string;
  readonly after: string;
}

export interface Diagnostic extends Problem {
  /** Undefined when no text is at fault, as for a root file that does not exist. */
  readonly location: Location | undefined;
  readonly excerpt: Excerpt | undefined;
}

const CONTEXT_LENGTH = 120;
const UNPRINTABLE = /(?!\t)[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const DOUBLE_WIDTH = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{Emoji_Presentation}\uFF01-\uFF60]/u;

/** Spells out the characters with which a file could drive a terminal or reorder what it shows. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u{${(character.codePointAt(0) ?? 0).toString(16)}}`);
}

export function excerptOf(span: Span): Excerpt {
  const { line, column } = locate(span);
  const text = span.source.lineText(line);
  const start = column - 1;
  const end = start + Math.min(span.length, CONTEXT_LENGTH);
  const from = Math.max(0, start - CONTEXT_LENGTH);
  const to = end + CONTEXT_LENGTH;
  return {
    before: printable((from > 0 ? '...' : '') + text.slice(from, start)),
    marked: printable(text.slice(start, end)),
    after: printable(text.slice(end, to) + (to < text.length ? '...' : '')),
  };
}

/** `file:line:column: error: message [code]`, the source line and a caret, with no final newline. */
export function formatDiagnostic({ severity, code, message, location, excerpt }: Diagnostic): string {
  const place = location ? `${printable(location.path)}:${location.line}:${location.column}: ` : '';
  const headline = `${place}${severity}: ${message} [${code}]`;
  if (!excerpt) return headline;
  const { before, marked, after } = excerpt;
  const caret = `${blankedOut(before)}^${'~'.repeat(Math.max(0, blankedOut(marked).length - 1))}`;
  return `${headline}\n${before}${marked}${after}\n${caret}`;
}

/** Tabs are kept, so that the caret lines up whatever their width. */
function blankedOut(text: string): string {
  return text.replace(/\p{M}/gu, '').replace(/[^\t]/gu, (character) => (DOUBLE_WIDTH.test(character) ? '  ' : ' '));
}
