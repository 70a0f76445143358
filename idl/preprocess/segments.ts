import { tokenize, type Token } from '../text/lexer.js';
import type { Source } from '../text/source.js';

export interface Directive {
  readonly kind: 'directive';
  readonly name: Token;
  readonly operands: readonly Token[];
}

export type Segment = Directive | { readonly kind: 'text'; readonly tokens: readonly Token[] };

/** What can be known of a file without knowing any macro, and so is worked out once however often it is included. */
export interface Segmented {
  readonly source: Source;
  readonly segments: readonly Segment[];
  readonly tokenCount: number;
  /** The macro whose `#ifndef` encloses the whole file. */
  readonly guard: string | undefined;
  readonly openComment: Token | undefined;
}

export function segment(source: Source): Segmented {
  const tokens = tokenize(source);
  const openComment = tokens.at(-1)?.kind === 'open-comment' ? tokens.pop() : undefined;
  const segments: Segment[] = [];
  const opensDirective = (token: Token | undefined): boolean => token?.startsLine === true && token.text === '#';
  for (let start = 0, end = 1; start < tokens.length; start = end++) {
    if (opensDirective(tokens[start])) {
      while (tokens[end]?.startsLine === false) end += 1;
      const [name, ...operands] = tokens.slice(start + 1, end);
      if (name) segments.push({ kind: 'directive', name, operands });
    } else {
      while (end < tokens.length && !opensDirective(tokens[end])) end += 1;
      segments.push({ kind: 'text', tokens: tokens.slice(start, end) });
    }
  }
  return { source, segments, tokenCount: tokens.length, guard: guardOf(segments), openComment };
}

function guardOf(segments: readonly Segment[]): string | undefined {
  const [first] = segments;
  if (first?.kind !== 'directive' || first.name.text !== 'ifndef') return undefined;
  let depth = 0;
  const closing = segments.findIndex((each) => {
    const name = each.kind === 'directive' ? each.name.text : '';
    if (name.startsWith('if')) depth += 1;
    if (name === 'endif') depth -= 1;
    return depth === 0 || (depth === 1 && name.startsWith('el'));
  });
  return closing === segments.length - 1 && depth === 0 ? first.operands[0]?.text : undefined;
}
