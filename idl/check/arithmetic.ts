import { problems, type Problem } from '../diagnostics/catalogue.js';
import type { Value } from '../model.js';
import type { BinaryOperator, UnaryOperator } from '../syntax/tree.js';
import { calculate, formatDecimal, MAX_FIXED_DIGITS, parseDecimal, wholeDigits } from './decimal.js';

const INTEGER_OPERATORS: Record<BinaryOperator, (a: bigint, b: bigint) => bigint> = {
  '|': (a, b) => a | b,
  '^': (a, b) => a ^ b,
  '&': (a, b) => a & b,
  '<<': (a, b) => a << b,
  '>>': (a, b) => a >> b,
  '+': (a, b) => a + b,
  '-': (a, b) => a - b,
  '*': (a, b) => a * b,
  '/': (a, b) => a / b,
  '%': (a, b) => a % b,
};

export function isNumeric({ kind }: Value): boolean {
  return kind === 'integer' || kind === 'float' || kind === 'fixed';
}

export function nounForValue(value: Value): string {
  if (value.kind === 'enumerator') return `enumerator of ${value.definition.scopedName.join('::')}`;
  if (value.kind === 'float' || value.kind === 'fixed')
    return `${value.kind === 'float' ? 'floating' : 'fixed'}-point number`;
  return value.kind === 'char' ? 'character' : value.kind;
}

/** `allOnes` is the largest value of the constant's type when that is unsigned, since `~` depends on it. */
export function applyUnary(operator: UnaryOperator, operand: Value, allOnes: bigint | undefined): Value | Problem {
  if (operator === '~' && operand.kind === 'integer') {
    return checked({
      kind: 'integer',
      value: allOnes && operand.value >= 0n ? allOnes ^ operand.value : ~operand.value,
    });
  }
  if (operator === '~' || !isNumeric(operand)) return problems.badOperand(operator, nounForValue(operand));
  return applyBinary({ kind: 'integer', value: operator === '-' ? -1n : 1n }, '*', operand);
}

/** As in C, an integer beside a floating-point or fixed-point number is converted, and `1 / 2` is 0. */
export function applyBinary(left: Value, operator: BinaryOperator, right: Value): Value | Problem {
  const misfit = [left, right].find((value) => !isNumeric(value));
  if (misfit) return problems.badOperand(operator, nounForValue(misfit));
  if ((operator === '/' || operator === '%') && Number(right.value) === 0) return problems.divisionByZero();
  if (left.kind === 'integer' && right.kind === 'integer') {
    if ((operator === '<<' || operator === '>>') && (right.value < 0n || right.value > 63n)) {
      return problems.outOfRange(String(right.value), 'a shift (0 to 63)');
    }
    return checked({ kind: 'integer', value: INTEGER_OPERATORS[operator](left.value, right.value) });
  }
  if (operator !== '+' && operator !== '-' && operator !== '*' && operator !== '/') {
    return problems.badOperand(operator, nounForValue(left.kind === 'integer' ? right : left));
  }
  if (left.kind === 'float' || right.kind === 'float') {
    const [a, b] = [Number(left.value), Number(right.value)];
    return checked({ kind: 'float', value: { '+': a + b, '-': a - b, '*': a * b, '/': a / b }[operator] });
  }
  const result = calculate(parseDecimal(String(left.value)), operator, parseDecimal(String(right.value)));
  return checked({ kind: 'fixed', value: formatDecimal(result) });
}

/** Every step of an expression must fit the widest type of its kind. */
export function checked(value: Value): Value | Problem {
  if (value.kind === 'integer' && (value.value < -(2n ** 63n) || value.value >= 2n ** 64n)) {
    return problems.outOfRange(String(value.value), 'a 64-bit integer');
  }
  if (value.kind === 'float' && !Number.isFinite(value.value))
    return problems.outOfRange(String(value.value), 'double');
  if (value.kind !== 'fixed') return value;
  const decimal = parseDecimal(value.value);
  return wholeDigits(decimal) + decimal.scale > MAX_FIXED_DIGITS
    ? problems.outOfRange(value.value, `fixed (${MAX_FIXED_DIGITS} digits)`)
    : { kind: 'fixed', value: formatDecimal(decimal) };
}
