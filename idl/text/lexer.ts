import type { Source, Span } from './source.js';

/** Bad text is a token too: it is a mistake only if it reaches the parser, and `#if 0` may hide it. */
export type TokenKind =
  'identifier' | 'number' | 'string' | 'char' | 'punctuation' | 'stray' | 'open-quote' | 'open-comment' | 'end';

export interface Token extends Span {
  readonly kind: TokenKind;
  readonly text: string;
  readonly startsLine: boolean;
  readonly followsSpace: boolean;
  /** The comments directly above or before it, with their marks. */
  readonly before: readonly string[] | undefined;
  /** The comments between it and the end of its line. */
  after: readonly string[] | undefined;
}

const BLANKS = /[^\S\n]+|\\[ \t]*\n/y;
const WORD = /[A-Za-z_]\w*/y;
const SPLICED_WORD = /\\\n\w+/y;
const HEX_NUMBER = /0[xX]\w*/y;
const NUMBER = /\.?\d[\w.]*(?:(?<=[eE])[+-]\d\w*)?/y;
const PUNCTUATION = /::|<<|>>|<=|>=|==|!=|&&|\|\||##|\.\.\.|[-+*/%~!&|^<>=?:;,.(){}[\]#@]/y;
const FOREIGN_WORD = /[\p{L}\p{M}\p{N}]+|[^]/uy;
const DOC_COMMENT = /^\/(\*[*!]|\/[/!])[^*/]/;

/** Splits a file into preprocessing tokens. */
export function tokenize(source: Source): Token[] {
  const { text } = source;
  const tokens: Token[] = [];
  let comments: string[] = [];
  let startsLine = true;
  let lineIsBlank = true;
  let previousEnd = 0;
  let offset = 0;

  const endLine = (): void => {
    const last = tokens.at(-1);
    if (comments.length > 0 && !startsLine && last) {
      last.after = comments;
      comments = [];
    } else if (lineIsBlank && comments.length > 0) {
      // A blank line parts a licence or a banner from what follows, but not a comment marked as documentation.
      comments = comments.slice(-1).filter((comment) => DOC_COMMENT.test(comment));
    }
    startsLine = lineIsBlank = true;
  };
  const emit = (kind: TokenKind, end: number): void => {
    const written = text.slice(offset, end);
    tokens.push({
      source,
      offset,
      length: end - offset,
      kind,
      text: written.includes('\\\n') ? written.replaceAll('\\\n', '') : written,
      startsLine,
      followsSpace: offset > previousEnd,
      before: comments.length > 0 ? comments : undefined,
      after: undefined,
    });
    if (comments.length > 0) comments = [];
    startsLine = lineIsBlank = false;
    offset = previousEnd = end;
  };

  while (offset < text.length) {
    const blanksEnd = matchEnd(BLANKS, text, offset);
    if (blanksEnd !== undefined) {
      offset = blanksEnd;
    } else if (text[offset] === '\n') {
      endLine();
      offset += 1;
    } else if (text.startsWith('//', offset) || text.startsWith('/*', offset)) {
      const end = commentEnd(text, offset);
      if (end === undefined) {
        emit('open-comment', offset + 2);
        break;
      }
      comments.push(text.slice(offset, end));
      lineIsBlank = false;
      offset = end;
    } else {
      emit(...scan(text, offset));
    }
  }
  endLine();
  return tokens;
}

function matchEnd(pattern: RegExp, text: string, offset: number): number | undefined {
  pattern.lastIndex = offset;
  return pattern.test(text) ? pattern.lastIndex : undefined;
}

function commentEnd(text: string, offset: number): number | undefined {
  if (text[offset + 1] === '*') {
    const close = text.indexOf('*/', offset + 2);
    return close < 0 ? undefined : close + 2;
  }
  let end = text.indexOf('\n', offset);
  // After a high byte, a backslash is the second half of a Shift-JIS character and continues nothing.
  while (end >= 0 && text[end - 1] === '\\' && text.charCodeAt(end - 2) < 0x80) end = text.indexOf('\n', end + 1);
  return end < 0 ? text.length : end;
}

function scan(text: string, offset: number): [TokenKind, number] {
  const quoteOffset = text[offset] === 'L' ? offset + 1 : offset;
  if (text[quoteOffset] === '"' || text[quoteOffset] === "'") return scanQuoted(text, quoteOffset);

  let end = matchEnd(WORD, text, offset);
  if (end !== undefined) {
    for (let more: number | undefined = end; more !== undefined; more = matchEnd(SPLICED_WORD, text, more)) end = more;
    const foreign = text.charCodeAt(end) > 0x7f && /\p{L}/u.test(text.charAt(end));
    return foreign ? ['stray', matchEnd(FOREIGN_WORD, text, end) ?? end] : ['identifier', end];
  }
  end = matchEnd(HEX_NUMBER, text, offset) ?? matchEnd(NUMBER, text, offset);
  if (end !== undefined) return ['number', end];
  end = matchEnd(PUNCTUATION, text, offset);
  if (end !== undefined) return ['punctuation', end];
  return ['stray', matchEnd(FOREIGN_WORD, text, offset) ?? text.length];
}

function scanQuoted(text: string, quoteOffset: number): [TokenKind, number] {
  const quote = text[quoteOffset];
  let end = quoteOffset + 1;
  while (end < text.length && text[end] !== '\n') {
    if (text[end] === quote) return [quote === '"' ? 'string' : 'char', end + 1];
    end += text[end] === '\\' ? 2 : 1;
  }
  return ['open-quote', Math.min(end, text.length)];
}

/** The tokens as one line of text, with single spaces where the source had any. */
export function spell(tokens: readonly Token[]): string {
  return tokens.map((token, index) => (index > 0 && token.followsSpace ? ` ${token.text}` : token.text)).join('');
}
