import { problems } from '../diagnostics/catalogue.js';
import { MAX_NESTING, type Reporter } from '../diagnostics/reporter.js';
import { spell, tokenize, type Token } from '../text/lexer.js';
import { locate, Source } from '../text/source.js';
import type { ExpansionBudget } from './expansion-budget.js';
import { VARIADIC, type Macro } from './macro-definition.js';

/** Tokens still to scan, the next one last. A macro among them marks where its own expansion ends. */
type Pending = (Token | Macro)[];

/** The macros in force, and their expansion by the rules of C. */
export class Macros {
  readonly #reporter: Reporter;
  readonly #budget: ExpansionBudget;
  readonly #defined = new Map<string, Macro>();
  readonly #expanding = new Set<Macro>();
  /** A macro's name met within its own expansion is never expanded, not even on a later scan. */
  readonly #spent = new WeakSet<Token>();

  constructor(reporter: Reporter, budget: ExpansionBudget) {
    this.#reporter = reporter;
    this.#budget = budget;
  }

  has(name: string): boolean {
    return this.#defined.has(name);
  }

  define(macro: Macro): void {
    const earlier = this.#defined.get(macro.name.text);
    if (earlier && spell(earlier.body) !== spell(macro.body)) {
      this.#reporter.report(macro.name, problems.macroRedefined(macro.name.text, locate(earlier.name)));
    }
    this.#defined.set(macro.name.text, macro);
  }

  undefine(name: string): void {
    this.#defined.delete(name);
  }

  expand(tokens: readonly Token[], depth = 0): Token[] {
    const output: Token[] = [];
    const pending: Pending = tokens.toReversed();
    for (let token = this.#take(pending); token; token = this.#take(pending)) {
      const macro = token.kind === 'identifier' ? this.#defined.get(token.text) : undefined;
      if (!macro || this.#spent.has(token)) {
        output.push(token);
      } else if (this.#expanding.has(macro)) {
        const copy = { ...token };
        this.#spent.add(copy);
        output.push(copy);
      } else if (macro.parameters && !this.#takeOpening(pending)) {
        output.push(token);
      } else {
        if (depth > MAX_NESTING) this.#reporter.abandon(token, problems.tooDeep('macro calls nest', MAX_NESTING));
        const given = macro.parameters ? this.#takeArguments(pending, macro.parameters, token) : [];
        const replacement = given ? this.#substitute(macro, given, token, depth) : [];
        this.#expanding.add(macro);
        pending.push(macro);
        for (const each of replacement.reverse()) pending.push(each);
      }
    }
    return output;
  }

  #take(pending: Pending): Token | undefined {
    for (let next = pending.pop(); next; next = pending.pop()) {
      if ('kind' in next) return next;
      this.#expanding.delete(next);
    }
    return undefined;
  }

  #takeOpening(pending: Pending): boolean {
    const next = this.#take(pending);
    if (next && next.text !== '(') pending.push(next);
    return next?.text === '(';
  }

  #takeArguments(pending: Pending, parameters: ReadonlyMap<string, number>, call: Token): Token[][] | undefined {
    const given: Token[][] = [];
    let current: Token[] = [];
    let depth = 0;
    for (let token = this.#take(pending); token?.text !== ')' || depth > 0; token = this.#take(pending)) {
      if (!token) this.#reporter.abandon(call, problems.unterminated('macro call'));
      this.#budget.spend(1, call);
      if (token.text === '(') depth += 1;
      if (token.text === ')') depth -= 1;
      if (token.text === ',' && depth === 0 && given.length !== parameters.get(VARIADIC)) {
        given.push(current);
        current = [];
      } else {
        current.push(token);
      }
    }
    if (parameters.size > 0 || given.length > 0 || current.length > 0) given.push(current);
    if (given.length === parameters.get(VARIADIC)) given.push([]);
    if (given.length === parameters.size) return given;
    this.#reporter.report(call, problems.macroArguments(call.text, parameters.size, given.length));
    return undefined;
  }

  #substitute({ parameters, body }: Macro, given: readonly Token[][], call: Token, depth: number): Token[] {
    const argumentFor = (token: Token | undefined): Token[] | undefined => {
      const position = token && parameters?.get(token.text);
      return position === undefined ? undefined : given[position];
    };
    const output: Token[] = [];
    let leftIsEmpty = true;
    for (const [index, token] of body.entries()) {
      const previous = body[index - 1]?.text;
      const next = body[index + 1];
      if (token.text === '##' || (token.text === '#' && argumentFor(next))) continue;
      const pasted = body[index - (previous === '#' ? 2 : 1)]?.text === '##';
      const argument = argumentFor(token);
      let piece: readonly Token[];
      if (!argument) piece = [placedAt(call, token)];
      else if (previous === '#') piece = [this.#stringify(argument, call)];
      else if (pasted || next?.text === '##') piece = this.#inPlaceOf(token, argument);
      else piece = this.#inPlaceOf(token, this.expand(argument, depth + 1));
      this.#budget.spend(piece.length + 1, call);

      const [right] = piece;
      const left = pasted && right && !leftIsEmpty ? output.pop() : undefined;
      if (left && right) piece = [...this.#paste(left, right, call), ...piece.slice(1)];
      for (const each of piece) output.push(each);
      leftIsEmpty = piece.length === 0 && (leftIsEmpty || !pasted);
    }
    return this.#inPlaceOf(call, output);
  }

  /** The first token takes over the spacing and the comments of the name that it replaces. */
  #inPlaceOf({ before, startsLine, followsSpace }: Token, tokens: readonly Token[]): Token[] {
    return tokens.map((token, index) => {
      if (index > 0) return token;
      const copy = { ...token, before, startsLine, followsSpace };
      if (this.#spent.has(token)) this.#spent.add(copy);
      return copy;
    });
  }

  #stringify(argument: readonly Token[], call: Token): Token {
    const length = argument.reduce((sum, token) => sum + token.text.length, 0);
    this.#budget.spend(length, call);
    return { ...placedAt(call, call), kind: 'string', text: `"${spell(argument).replace(/["\\]/g, '\\$&')}"` };
  }

  #paste(left: Token, right: Token, call: Token): Token[] {
    this.#budget.spend(left.text.length + right.text.length, call);
    const tokens = tokenize(Source.of(call.source.path, left.text + right.text));
    return this.#inPlaceOf(
      left,
      tokens.map((token) => placedAt(call, token)),
    );
  }
}

/** A mistake in a macro's body is shown where the macro is used, since that is where it has a meaning. */
function placedAt({ source, offset, length }: Token, { kind, text, followsSpace }: Token): Token {
  return { source, offset, length, kind, text, startsLine: false, followsSpace, before: undefined, after: undefined };
}
