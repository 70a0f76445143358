import { problems, type Problem } from '../diagnostics/catalogue.js';
import { unaliased, type Type, type Value } from '../model.js';
import type { Expression, Literal, ScopedName } from '../syntax/tree.js';
import type { Span } from '../text/source.js';
import { applyBinary, applyUnary, checked, isNumeric, nounForValue } from './arithmetic.js';
import { parseDecimal, wholeDigits } from './decimal.js';
import { lookUp, reportWrongKind, type Alternatives } from './lookup.js';
import { integerRange, spellType, type Range } from './type-facts.js';
import type { Place } from './unit.js';

const TRUTH_VALUES: Alternatives = new Map([
  ['true', 'TRUE'],
  ['false', 'FALSE'],
]);

/** The value of `expression` as a constant of `type`. Like all else here, undefined once a mistake is reported. */
export function constantOf(place: Place, expression: Expression, type: Type): Value | undefined {
  const range = integerRange(type);
  const value = evaluate(place, expression, range?.min === 0n ? range.max : undefined);
  if (!value) return undefined;
  const actual = unaliased(type);
  const isWideType = actual.kind === 'string' ? actual.wide : actual.kind === 'primitive' && actual.name === 'wchar';
  const isWideLiteral = expression.kind === 'literal' && 'wide' in expression.literal && expression.literal.wide;
  const converted = isWideLiteral && !isWideType ? undefined : convert(value, actual);
  const noun = (isWideLiteral ? 'wide ' : '') + nounForValue(value);
  return settle(place, expression.span, converted ?? problems.typeMismatch(noun, spellType(type)));
}

/** A bound, a length or another small integer. `what` names it in a message. */
export function countOf(
  place: Place,
  expression: Expression,
  { what, min, max }: { readonly what: string; readonly min: number; readonly max: number },
): number | undefined {
  const value = evaluate(place, expression, undefined);
  if (!value) return undefined;
  const result =
    value.kind === 'integer'
      ? inRange(value.value, { min: BigInt(min), max: BigInt(max) }, what)
      : problems.typeMismatch(nounForValue(value), 'unsigned long');
  return settle(place, expression.span, result) && Number(value.value);
}

export function evaluate(place: Place, expression: Expression, allOnes: bigint | undefined): Value | undefined {
  switch (expression.kind) {
    case 'literal':
      return settle(place, expression.span, checked(valueOf(expression.literal)));
    case 'name':
      return valueNamed(place, expression.name);
    case 'unary': {
      const operand = evaluate(place, expression.operand, allOnes);
      return operand && settle(place, expression.span, applyUnary(expression.operator, operand, allOnes));
    }
    case 'chain': {
      let left = evaluate(place, expression.first, allOnes);
      for (const { operator, operand, span } of expression.steps) {
        const right = evaluate(place, operand, allOnes);
        left = left && right && settle(place, span, applyBinary(left, operator, right));
      }
      return left;
    }
  }
}

function settle({ unit }: Place, at: Span, result: Value | Problem): Value | undefined {
  if ('kind' in result) return result;
  unit.reporter.report(at, result);
  return undefined;
}

function valueOf(literal: Literal): Value {
  return 'wide' in literal ? { kind: literal.kind, value: literal.value } : literal;
}

function valueNamed(place: Place, name: ScopedName): Value | undefined {
  const binding = lookUp(place, name, TRUTH_VALUES);
  if (!binding) return undefined;
  const { meaning } = binding;
  if (meaning.kind === 'enumerator') return meaning.value;
  if (meaning.kind === 'definition' && meaning.definition.kind === 'const') return meaning.definition.value;
  reportWrongKind(place, name, binding, 'constant');
  return undefined;
}

export function canBeConstant(type: Type): boolean {
  const actual = unaliased(type);
  if (actual.kind === 'primitive') return !['any', 'Object', 'TypeCode', 'ValueBase'].includes(actual.name);
  return actual.kind === 'named'
    ? actual.definition.kind === 'enum'
    : actual.kind === 'string' || actual.kind === 'fixed';
}

/** Undefined when the value is of the wrong kind altogether. */
function convert(value: Value, type: Type): Value | Problem | undefined {
  const provided = (fits: boolean, result = value): Value | Problem =>
    fits ? result : problems.outOfRange(String(value.value), spellType(type));
  const range = integerRange(type);
  if (range) return value.kind === 'integer' ? inRange(value.value, range, spellType(type)) : undefined;
  if (type.kind === 'named')
    return value.kind === 'enumerator' && value.definition === type.definition ? value : undefined;
  if (type.kind === 'string') {
    return value.kind === 'string' ? provided(Array.from(value.value).length <= (type.bound ?? Infinity)) : undefined;
  }
  if (type.kind === 'fixed') {
    if (value.kind !== 'fixed' && value.kind !== 'integer') return undefined;
    const decimal = parseDecimal(String(value.value));
    const fits = decimal.scale <= type.scale && wholeDigits(decimal) <= type.digits - type.scale;
    return provided(fits, { kind: 'fixed', value: String(value.value) });
  }
  if (type.kind !== 'primitive') return undefined;
  if (type.name === 'boolean') return value.kind === 'boolean' ? value : undefined;
  if (type.name === 'char' || type.name === 'wchar') {
    if (value.kind !== 'char') return undefined;
    return provided((value.value.codePointAt(0) ?? 0) <= (type.name === 'char' ? 0xff : 0xffff));
  }
  if (!isNumeric(value)) return undefined;
  const number = Number(value.value);
  return provided(type.name !== 'float' || Number.isFinite(Math.fround(number)), { kind: 'float', value: number });
}

function inRange(value: bigint, { min, max }: Range, what: string): Value | Problem {
  if (value >= min && value <= max) return { kind: 'integer', value };
  return problems.outOfRange(String(value), `${what} (${min} to ${max})`);
}
