/** Exact arithmetic for `fixed` constants, whose value is `units` divided by ten to the power of `scale`. */
export interface Decimal {
  readonly units: bigint;
  readonly scale: number;
}

export const MAX_FIXED_DIGITS = 31;

const power = (exponent: number): bigint => 10n ** BigInt(exponent);
const magnitude = ({ units }: Decimal): string => (units < 0n ? -units : units).toString();

export function parseDecimal(text: string): Decimal {
  const [whole = '', fraction = ''] = text.split('.');
  return trimmed({ units: BigInt(whole + fraction), scale: fraction.length });
}

export function formatDecimal(decimal: Decimal): string {
  const digits = magnitude(decimal).padStart(decimal.scale + 1, '0');
  const point = digits.length - decimal.scale;
  return (
    (decimal.units < 0n ? '-' : '') + digits.slice(0, point) + (decimal.scale > 0 ? `.${digits.slice(point)}` : '')
  );
}

/** How many digits stand before the point, not counting a lone zero. */
export function wholeDigits(decimal: Decimal): number {
  return decimal.units === 0n ? 0 : Math.max(0, magnitude(decimal).length - decimal.scale);
}

/** As the standard says, digits past the 31st are dropped without rounding. `right` is not zero for `/`. */
export function calculate(left: Decimal, operator: '+' | '-' | '*' | '/', right: Decimal): Decimal {
  const exact = unrounded(left, operator, right);
  const scale = Math.min(exact.scale, Math.max(0, MAX_FIXED_DIGITS - wholeDigits(exact)));
  return trimmed({ units: exact.units / power(exact.scale - scale), scale });
}

function unrounded(left: Decimal, operator: '+' | '-' | '*' | '/', right: Decimal): Decimal {
  if (operator === '*') return { units: left.units * right.units, scale: left.scale + right.scale };
  const a = left.units * power(right.scale);
  const b = right.units * power(left.scale);
  if (operator === '/') return { units: (a * power(MAX_FIXED_DIGITS)) / b, scale: MAX_FIXED_DIGITS };
  return { units: operator === '+' ? a + b : a - b, scale: left.scale + right.scale };
}

function trimmed(decimal: Decimal): Decimal {
  let { units, scale } = decimal;
  for (; scale > 0 && units % 10n === 0n; scale -= 1) units /= 10n;
  return { units, scale };
}
