import { problems } from '../diagnostics/catalogue.js';
import type { Reporter } from '../diagnostics/reporter.js';
import type { Token } from '../text/lexer.js';
import type { Directive } from './segments.js';

export interface Macro {
  readonly name: Token;
  /** Each parameter's position. Undefined for an object-like macro. */
  readonly parameters: ReadonlyMap<string, number> | undefined;
  readonly body: readonly Token[];
}

export const VARIADIC = '__VA_ARGS__';

export function parseMacro(directive: Directive, reporter: Reporter): Macro | undefined {
  const [name, open] = directive.operands;
  if (name?.kind !== 'identifier' || name.text === 'defined') {
    reporter.report(name ?? directive.name, problems.malformedDirective('the name of a macro'));
    return undefined;
  }
  if (open?.text !== '(' || open.followsSpace)
    return { name, parameters: undefined, body: directive.operands.slice(1) };

  const close = directive.operands.findIndex((token) => token.text === ')');
  const parameters = close < 0 ? undefined : parseParameters(directive.operands.slice(2, close));
  if (parameters) return { name, parameters, body: directive.operands.slice(close + 1) };
  reporter.report(open, problems.malformedDirective('a list of distinct parameter names, such as (a, b)'));
  return undefined;
}

function parseParameters(tokens: readonly Token[]): Map<string, number> | undefined {
  const parameters = new Map<string, number>();
  for (const [index, { kind, text }] of tokens.entries()) {
    const isLast = index === tokens.length - 1;
    if (index % 2 === 1) {
      if (text !== ',' || isLast) return undefined;
    } else if (text === '...' && isLast) {
      parameters.set(VARIADIC, parameters.size);
    } else if (kind === 'identifier' && !parameters.has(text)) {
      parameters.set(text, parameters.size);
    } else {
      return undefined;
    }
  }
  return parameters;
}
