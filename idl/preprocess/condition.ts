import { problems, type Problem } from '../diagnostics/catalogue.js';
import { MAX_NESTING, type Reporter } from '../diagnostics/reporter.js';
import type { Token } from '../text/lexer.js';
import { integerValue, quotedValue } from './literals.js';
import type { Macros } from './macros.js';
import type { Directive } from './segments.js';

type Operator = readonly [precedence: number, apply: (left: bigint, right: bigint) => bigint | boolean];

const BINARY = new Map<string, Operator>([
  ['||', [1, (a, b) => a !== 0n || b !== 0n]],
  ['&&', [2, (a, b) => a !== 0n && b !== 0n]],
  ['|', [3, (a, b) => a | b]],
  ['^', [4, (a, b) => a ^ b]],
  ['&', [5, (a, b) => a & b]],
  ['==', [6, (a, b) => a === b]],
  ['!=', [6, (a, b) => a !== b]],
  ['<', [7, (a, b) => a < b]],
  ['>', [7, (a, b) => a > b]],
  ['<=', [7, (a, b) => a <= b]],
  ['>=', [7, (a, b) => a >= b]],
  ['<<', [8, (a, b) => a << BigInt.asUintN(6, b)]],
  ['>>', [8, (a, b) => a >> BigInt.asUintN(6, b)]],
  ['+', [9, (a, b) => a + b]],
  ['-', [9, (a, b) => a - b]],
  ['*', [10, (a, b) => a * b]],
  ['/', [10, (a, b) => b && a / b]],
  ['%', [10, (a, b) => b && a % b]],
]);

const UNARY = new Map<string, (operand: bigint) => bigint>([
  ['!', (a) => BigInt(a === 0n)],
  ['~', (a) => ~a],
  ['-', (a) => -a],
  ['+', (a) => a],
]);

/** Whether the expression of an `#if` or `#elif` holds. A faulty one is reported and does not. */
export function conditionHolds(directive: Directive, macros: Macros, reporter: Reporter): boolean {
  const tokens = macros.expand(withDefinedAnswered(directive.operands, macros));
  return new Condition(tokens, directive.operands.at(-1) ?? directive.name, reporter).holds();
}

/** Comes before expansion, which would replace the very names that are asked about. */
function withDefinedAnswered(tokens: readonly Token[], macros: Macros): Token[] {
  const answered: Token[] = [];
  let resumeAt = 0;
  for (const [index, token] of tokens.entries()) {
    if (index < resumeAt) continue;
    const bracketed = tokens[index + 1]?.text === '(' && tokens[index + 3]?.text === ')';
    const name = tokens[index + (bracketed ? 2 : 1)];
    if (token.text === 'defined' && name?.kind === 'identifier') {
      answered.push({ ...token, kind: 'number', text: macros.has(name.text) ? '1' : '0' });
      resumeAt = index + (bracketed ? 4 : 2);
    } else {
      answered.push(token);
    }
  }
  return answered;
}

/** Its `live` arguments are false on the side that `&&`, `||` or `?:` passes over, where dividing by zero is allowed. */
class Condition {
  #index = 0;
  #faulty = false;

  constructor(
    private readonly tokens: readonly Token[],
    private readonly last: Token,
    private readonly reporter: Reporter,
  ) {}

  holds(): boolean {
    const value = this.#ternary(true, 0);
    if (this.#index < this.tokens.length) this.#expected('an operator');
    return !this.#faulty && value !== 0n;
  }

  #ternary(live: boolean, depth: number): bigint {
    const test = this.#binary(1, live, depth);
    if (!this.#accept('?')) return test;
    const yes = this.#ternary(live && test !== 0n, depth + 1);
    if (!this.#accept(':')) return this.#expected("':'");
    const no = this.#ternary(live && test === 0n, depth + 1);
    return test === 0n ? no : yes;
  }

  #binary(weakest: number, live: boolean, depth: number): bigint {
    let left = this.#operand(live, depth);
    for (;;) {
      const token = this.tokens[this.#index];
      const operator = token && BINARY.get(token.text);
      if (!operator || operator[0] < weakest) return left;
      this.#index += 1;
      const [precedence, apply] = operator;
      const decided = token.text === (left === 0n ? '&&' : '||');
      const right = this.#binary(precedence + 1, live && !decided, depth);
      if (live && right === 0n && '/%'.includes(token.text)) this.#fail(token, problems.divisionByZero());
      left = BigInt.asIntN(64, BigInt(apply(left, right)));
    }
  }

  #operand(live: boolean, depth: number): bigint {
    const token = this.tokens[this.#index];
    if (!token) return this.#expected('a value');
    if (depth > MAX_NESTING) this.reporter.abandon(token, problems.tooDeep('this condition nests', MAX_NESTING));
    if (this.#accept('(')) {
      const value = this.#ternary(live, depth + 1);
      return this.#accept(')') ? value : this.#expected("')'");
    }
    const unary = UNARY.get(token.text);
    if (!unary && !['number', 'char', 'identifier'].includes(token.kind)) return this.#expected('a value');
    this.#index += 1;
    if (unary) return unary(this.#operand(live, depth + 1));
    if (token.kind === 'number') return integerValue(token.text) ?? this.#fail(token, problems.badNumber(token.text));
    if (token.kind === 'char') return BigInt(quotedValue(token, this.reporter).codePointAt(0) ?? 0);
    return token.text === 'defined' ? this.#expected('the name of a macro') : BigInt(token.text === 'true');
  }

  #accept(text: string): boolean {
    const found = this.tokens[this.#index]?.text === text;
    if (found) this.#index += 1;
    return found;
  }

  #expected(what: string): bigint {
    const token = this.tokens[this.#index];
    return token
      ? this.#fail(token, problems.expected(what, token.text))
      : this.#fail(this.last, problems.malformedDirective(`${what} after this`));
  }

  #fail(at: Token, problem: Problem): bigint {
    if (!this.#faulty) this.reporter.report(at, problem);
    this.#faulty = true;
    this.#index = this.tokens.length;
    return 0n;
  }
}
