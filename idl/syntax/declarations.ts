import { problems } from '../diagnostics/catalogue.js';
import { parseBody, parseListEntry } from './bodies.js';
import type { Cursor } from './cursor.js';
import { parseExpression, parseString } from './expressions.js';
import type {
  CaseNode,
  ConstNode,
  DeclarationNode,
  Declarators,
  EnumNode,
  StructNode,
  TypeOrDefinition,
  UnionNode,
} from './tree.js';
import { parseDeclarator, parseType } from './types.js';

/** A declaration that may stand in a module or an interface, or undefined when none begins here. */
export function parseDeclaration(cursor: Cursor): DeclarationNode | undefined {
  const { token } = cursor;
  if (cursor.accept('typedef')) return { kind: 'typedef', ...parseDeclarators(cursor) };
  if (cursor.accept('native')) return { kind: 'native', id: cursor.identifier() };
  if (cursor.accept('const')) return parseConst(cursor);
  if (cursor.accept('exception')) return parseStruct(cursor, 'exception');
  if (cursor.peek(2).text === ';' && cursor.acceptOneOf(['struct', 'union'])) {
    return { kind: token.text === 'struct' ? 'forward-struct' : 'forward-union', id: cursor.identifier() };
  }
  if (cursor.peek(2).text === '{' && cursor.accept('bitmask')) return parseEnum(cursor, 'bitmask');
  if (cursor.at('bitset') && ['{', ':'].includes(cursor.peek(2).text)) {
    cursor.fail(token, problems.unsupported('bitsets', 'use a struct or a bitmask'));
  }
  if ((cursor.at('typeid') || cursor.at('typeprefix')) && !atOperation(cursor)) {
    const kind = cursor.advance().text === 'typeid' ? 'id' : 'typeprefix';
    return { kind, target: cursor.scopedName(), value: parseString(cursor) };
  }
  return parseConstructed(cursor);
}

/** Tells `state current();`, whose result is of a type called `state`, from a use of that word as a keyword. */
export function atOperation(cursor: Cursor): boolean {
  let distance = 1;
  while (cursor.peek(distance).text === '::') distance += 2;
  return cursor.peek(distance + 1).text === '(';
}

export function parseDeclarators(cursor: Cursor): Declarators {
  const type = parseTypeOrDefinition(cursor);
  return { type, declarators: cursor.commaSeparated(() => parseDeclarator(cursor)) };
}

export function parseTypeOrDefinition(cursor: Cursor): TypeOrDefinition {
  const definition = parseConstructed(cursor);
  return definition ? { kind: 'inline', definition, span: definition.id.span } : parseType(cursor);
}

function parseConstructed(cursor: Cursor): StructNode | UnionNode | EnumNode | undefined {
  if (cursor.accept('struct')) return parseStruct(cursor, 'struct');
  if (cursor.accept('union')) return cursor.nested(() => parseUnion(cursor));
  return cursor.accept('enum') ? parseEnum(cursor, 'enum') : undefined;
}

function parseConst(cursor: Cursor): ConstNode {
  const type = cursor.peek(1).text !== '<' && cursor.accept('fixed') ? 'fixed' : parseType(cursor);
  const id = cursor.identifier();
  cursor.expect('=');
  return { kind: 'const', id, type, value: parseExpression(cursor) };
}

function parseStruct(cursor: Cursor, kind: StructNode['kind']): StructNode {
  const id = cursor.identifier();
  const base = kind === 'struct' && cursor.accept(':') ? cursor.scopedName() : undefined;
  return { kind, id, base, body: parseBody(cursor, parseDeclarators) };
}

function parseUnion(cursor: Cursor): UnionNode {
  const id = cursor.identifier();
  cursor.expect('switch');
  cursor.expect('(');
  const discriminator = parseTypeOrDefinition(cursor);
  cursor.expect(')');
  if (cursor.at('{') && cursor.peek(1).text === '}') cursor.fail(id.span, problems.emptyUnion(id.name));
  return { kind: 'union', id, discriminator, body: parseBody(cursor, parseCase) };
}

function parseCase(cursor: Cursor): CaseNode {
  const labels: CaseNode['labels'][number][] = [];
  do {
    const { token } = cursor;
    const keyword =
      cursor.acceptOneOf(['case', 'default']) ?? cursor.unexpected("'case' or 'default'", ['case', 'default']);
    const value = keyword === 'case' ? parseExpression(cursor) : undefined;
    labels.push({ value, span: value?.span ?? token });
    cursor.expect(':');
  } while (cursor.at('case') || cursor.at('default'));
  return { labels, type: parseTypeOrDefinition(cursor), declarator: parseDeclarator(cursor) };
}

function parseEnum(cursor: Cursor, kind: EnumNode['kind']): EnumNode {
  const id = cursor.identifier();
  cursor.expect('{');
  const enumerators = cursor.commaSeparated(() => parseListEntry(cursor, () => cursor.identifier()));
  if (!cursor.accept('}')) cursor.unexpected("',' or '}'");
  return { kind, id, enumerators };
}
