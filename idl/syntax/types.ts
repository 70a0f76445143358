import { problems } from '../diagnostics/catalogue.js';
import { MAX_NESTING } from '../diagnostics/reporter.js';
import type { PrimitiveName } from '../model.js';
import { parseAnnotations } from './annotations.js';
import type { Cursor } from './cursor.js';
import { parseExpression } from './expressions.js';
import type { Declarator, Expression, TypeNode } from './tree.js';

const ONE_WORD_TYPES = ['boolean', 'octet', 'char', 'wchar', 'float', 'double', 'any', 'Object', 'ValueBase'] as const;

export function parseType(cursor: Cursor, openTemplates = 0): TypeNode {
  parseAnnotations(cursor);
  const first = cursor.token;
  const depth = openTemplates + 1;
  const parseInnerType = (): TypeNode => cursor.nested(() => parseType(cursor, depth));
  const parseEnd = (hasBound: boolean): Expression | undefined => {
    const bound = hasBound ? parseExpression(cursor, depth) : undefined;
    cursor.closeTemplate();
    return bound;
  };

  if (cursor.accept('sequence')) {
    cursor.expect('<');
    const element = parseInnerType();
    return { kind: 'sequence', element, bound: parseEnd(cursor.accept(',')), span: cursor.since(first) };
  }
  if (cursor.peek(1).text === '<' && cursor.accept('map')) {
    cursor.expect('<');
    const key = parseInnerType();
    cursor.expect(',');
    const value = parseInnerType();
    return { kind: 'map', key, value, bound: parseEnd(cursor.accept(',')), span: cursor.since(first) };
  }
  if (cursor.acceptOneOf(['string', 'wstring'])) {
    const bound = cursor.accept('<') ? parseEnd(true) : undefined;
    return { kind: 'string', wide: first.text === 'wstring', bound, span: cursor.since(first) };
  }
  if (cursor.accept('fixed')) {
    cursor.expect('<');
    const digits = parseExpression(cursor);
    cursor.expect(',');
    const scale = parseExpression(cursor, depth);
    cursor.closeTemplate();
    return { kind: 'fixed', digits, scale, span: cursor.since(first) };
  }
  if (cursor.isName() || cursor.at('::')) {
    if (cursor.peek(1).text === '<') cursor.unexpected('a type', ['sequence', 'map', 'string', 'wstring', 'fixed']);
    const name = cursor.scopedName();
    return { kind: 'name', name, span: name.span };
  }
  return { kind: 'primitive', name: parsePrimitive(cursor), span: cursor.since(first) };
}

function parsePrimitive(cursor: Cursor): PrimitiveName {
  const unsigned = cursor.accept('unsigned');
  if (cursor.accept('short')) return unsigned ? 'uint16' : 'int16';
  if (cursor.accept('long')) {
    if (cursor.accept('long')) return unsigned ? 'uint64' : 'int64';
    if (unsigned) return 'uint32';
    return cursor.accept('double') ? 'long double' : 'int32';
  }
  if (unsigned) cursor.unexpected("'short' or 'long'");
  return cursor.acceptOneOf(ONE_WORD_TYPES) ?? cursor.unexpected('a type');
}

export function parseDeclarator(cursor: Cursor): Declarator {
  const id = cursor.identifier();
  const dimensions: Expression[] = [];
  while (cursor.accept('[')) {
    if (dimensions.length >= MAX_NESTING) cursor.fail(id.span, problems.tooDeep('this array nests', MAX_NESTING));
    dimensions.push(parseExpression(cursor));
    cursor.expect(']');
  }
  return { id, dimensions };
}
