import { problems } from '../diagnostics/catalogue.js';
import { integerValue, MAX_NUMBER_LENGTH, quotedValue } from '../preprocess/literals.js';
import type { Cursor } from './cursor.js';
import type { BinaryOperator, Expression, Literal, Step } from './tree.js';

const BY_PRECEDENCE: readonly (readonly BinaryOperator[])[] = [
  ['|'],
  ['^'],
  ['&'],
  ['<<', '>>'],
  ['+', '-'],
  ['*', '/', '%'],
];

/** Within two templates, as in `sequence<string<8>>`, a `>>` closes both unless a number or a bracket follows. */
export function parseExpression(cursor: Cursor, openTemplates = 0): Expression {
  const closesTemplates = (): boolean =>
    openTemplates > 1 && cursor.at('>>') && cursor.peek(1).kind !== 'number' && cursor.peek(1).text !== '(';

  const parseLevel = (level: number): Expression => {
    const operators = BY_PRECEDENCE[level];
    if (!operators) return parseOperand(cursor);
    const first = parseLevel(level + 1);
    const steps: Step[] = [];
    while (!closesTemplates()) {
      const span = cursor.token;
      const operator = cursor.acceptOneOf(operators);
      if (!operator) break;
      steps.push({ operator, span, operand: parseLevel(level + 1) });
    }
    return steps.length === 0 ? first : { kind: 'chain', first, steps, span: cursor.since(first.span) };
  };
  return parseLevel(0);
}

function parseOperand(cursor: Cursor): Expression {
  const first = cursor.token;
  const operator = cursor.acceptOneOf(['-', '+', '~']);
  if (operator) {
    const operand = cursor.nested(() => parseOperand(cursor));
    return { kind: 'unary', operator, operand, span: cursor.since(first) };
  }
  if (cursor.accept('(')) {
    const inner = cursor.nested(() => parseExpression(cursor));
    cursor.expect(')');
    return { ...inner, span: cursor.since(first) };
  }
  if (cursor.isName() || cursor.at('::')) {
    const name = cursor.scopedName();
    return { kind: 'name', name, span: name.span };
  }
  return { kind: 'literal', literal: parseLiteral(cursor), span: cursor.since(first) };
}

function parseLiteral(cursor: Cursor): Literal {
  const { token } = cursor;
  const wide = token.text.startsWith('L');
  if (token.kind === 'string') return { kind: 'string', value: parseString(cursor), wide };
  if (token.kind === 'char') {
    const value = quotedValue(cursor.advance(), cursor.reporter);
    return /^.$/su.test(value) ? { kind: 'char', value, wide } : cursor.fail(token, problems.badCharacter());
  }
  if (token.kind === 'number') {
    return numberLiteral(cursor.advance().text) ?? cursor.fail(token, problems.badNumber(token.text));
  }
  const truth = cursor.acceptOneOf(['TRUE', 'FALSE']) ?? cursor.unexpected('a value');
  return { kind: 'boolean', value: truth === 'TRUE' };
}

function numberLiteral(text: string): Literal | undefined {
  if (text.length > MAX_NUMBER_LENGTH) return undefined;
  const integer = integerValue(text);
  if (integer !== undefined) return { kind: 'integer', value: integer };
  if (/^(\d+(\.\d*)?|\.\d+)d$/i.test(text)) return { kind: 'fixed', value: text.slice(0, -1) };
  const isFloat = /^((\d+\.\d*|\.\d+)(e[+-]?\d+)?|\d+e[+-]?\d+)[fl]?$/i.test(text);
  return isFloat ? { kind: 'float', value: parseFloat(text) } : undefined;
}

/** Adjacent string literals are one string. */
export function parseString(cursor: Cursor): string {
  const first = cursor.token;
  if (first.kind !== 'string') cursor.unexpected('a string');
  let value = '';
  while (cursor.token.kind === 'string') value += quotedValue(cursor.advance(), cursor.reporter);
  if (value.includes('\0')) cursor.reporter.report(cursor.since(first), problems.nulInString());
  return value;
}
