import { problems, type Problem } from '../diagnostics/catalogue.js';
import { MAX_NESTING, type Reporter } from '../diagnostics/reporter.js';
import { nearest } from '../diagnostics/suggestion.js';
import type { Marker } from '../preprocess/preprocessor.js';
import type { Token } from '../text/lexer.js';
import { spanning, type Span } from '../text/source.js';
import { KEYWORDS } from './keywords.js';
import type { Identifier, ScopedName } from './tree.js';

/** Unwinds to the enclosing body, once the mistake has been reported. */
export class SyntaxFailure extends Error {}

export interface Checkpoint {
  readonly index: number;
  readonly braces: number;
}

/** The parser's place in the tokens. */
export class Cursor {
  /** Names in text that was skipped after a mistake. They may have been definitions, so their uses are no news. */
  readonly skippedNames = new Set<string>();
  readonly #tokens: readonly Token[];
  readonly #markers: Marker[];
  readonly #end: Token;
  #index = 0;
  #braces = 0;
  #nesting = 0;
  /** The second half of a `>>` whose first half closed a template. */
  #half: Token | undefined;

  constructor(
    { tokens, markers, last }: { tokens: readonly Token[]; markers: readonly Marker[]; last: Span },
    readonly reporter: Reporter,
  ) {
    this.#tokens = tokens;
    this.#markers = markers.toReversed();
    this.#end = {
      ...justAfter(last),
      kind: 'end',
      text: '',
      startsLine: true,
      followsSpace: true,
      before: undefined,
      after: undefined,
    };
  }

  get token(): Token {
    return this.#half ?? this.peek(0);
  }

  get atEnd(): boolean {
    return this.#index >= this.#tokens.length;
  }

  peek(distance: number): Token {
    return this.#tokens[this.#index + distance] ?? this.#end;
  }

  at(text: string): boolean {
    return this.token.text === text;
  }

  isName(distance = 0): boolean {
    const { kind, text } = this.peek(distance);
    return kind === 'identifier' && !KEYWORDS.has(text);
  }

  advance(): Token {
    const { token } = this;
    if (token.text === '{') this.#braces += 1;
    if (token.text === '}') this.#braces -= 1;
    if (!this.atEnd) this.#index += 1;
    this.#half = undefined;
    return token;
  }

  accept(text: string): boolean {
    const found = this.at(text);
    if (found) this.advance();
    return found;
  }

  acceptOneOf<Text extends string>(texts: readonly Text[]): Text | undefined {
    return texts.find((text) => this.accept(text));
  }

  expect(text: string): Token {
    return this.at(text) ? this.advance() : this.unexpected(`'${text}'`, [text]);
  }

  closeTemplate(): void {
    if (this.at('>>')) this.#half = { ...this.token, text: '>' };
    else this.expect('>');
  }

  /** From `first` to the last token taken. */
  since(first: Span): Span {
    return spanning(first, this.#half ?? this.peek(-1));
  }

  identifier(): Identifier {
    const { kind, text } = this.token;
    if (kind !== 'identifier') this.unexpected('a name');
    if (KEYWORDS.has(text)) {
      // Before another word, the keyword more likely begins what follows a missing name.
      if (this.peek(1).kind === 'identifier') this.unexpected('a name');
      this.reporter.report(this.token, problems.keywordAsName(text));
    }
    const escaped = text.startsWith('_');
    if (escaped && !/^_[A-Za-z]/.test(text)) this.reporter.report(this.token, problems.badName(text));
    return { name: escaped ? text.slice(1) : text, escaped, span: this.advance() };
  }

  scopedName(): ScopedName {
    const first = this.token;
    const absolute = this.accept('::');
    const parts: [Identifier, ...Identifier[]] = [this.identifier()];
    while (this.accept('::')) {
      const inCorba = parts.length === 1 && parts[0].name === 'CORBA' && (this.at('Object') || this.at('ValueBase'));
      parts.push(inCorba ? { name: this.token.text, escaped: false, span: this.advance() } : this.identifier());
    }
    return { absolute, parts, span: this.since(first) };
  }

  commaSeparated<Item>(parse: () => Item): Item[] {
    const items = [parse()];
    while (this.accept(',')) items.push(parse());
    return items;
  }

  nested<Result>(parse: () => Result): Result {
    if (this.#nesting >= MAX_NESTING) this.reporter.abandon(this.token, problems.tooDeep('this nests', MAX_NESTING));
    this.#nesting += 1;
    try {
      return parse();
    } finally {
      this.#nesting -= 1;
    }
  }

  /** The next pragma or file boundary that lies before the current token. */
  takeMarker(): Marker | undefined {
    return (this.#markers.at(-1)?.position ?? Infinity) <= this.#index ? this.#markers.pop() : undefined;
  }

  unexpected(wanted: string, candidates: readonly string[] = []): never {
    const { kind, text } = this.token;
    if (kind === 'stray') this.fail(this.token, problems.strayText(text));
    if (kind === 'open-quote') this.fail(this.token, problems.unterminated('quotation'));
    return this.fail(this.token, problems.expected(wanted, text, nearest(text, candidates)));
  }

  fail(at: Span, problem: Problem): never {
    this.reporter.report(at, problem);
    throw new SyntaxFailure();
  }

  checkpoint(): Checkpoint {
    return { index: this.#index, braces: this.#braces };
  }

  /** Moves past the `;` of the declaration begun at `start`, or up to the `}` of the body that holds it. */
  skipDeclaration(start: Checkpoint): void {
    while (!this.atEnd) {
      const outermost = this.#braces <= start.braces;
      if (outermost && this.at('}') && this.#index > start.index) break;
      if (this.advance().text === ';' && outermost) break;
    }
    for (const { kind, text } of this.#tokens.slice(start.index, this.#index)) {
      if (kind === 'identifier') this.skippedNames.add(text.replace(/^_/, ''));
    }
  }
}

export function justAfter({ source, offset, length }: Span): Span {
  return { source, offset: offset + length, length: 0 };
}
