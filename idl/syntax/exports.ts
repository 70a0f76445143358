import { parseListEntry } from './bodies.js';
import type { Cursor } from './cursor.js';
import { atOperation, parseDeclaration, parseDeclarators } from './declarations.js';
import { parseString } from './expressions.js';
import type { AttributeNode, ExportNode, OperationNode, ParameterNode, ScopedName } from './tree.js';
import { parseType } from './types.js';

const DIRECTIONS = ['in', 'out', 'inout'] as const;
const OPENING_WORDS = ['attribute', 'readonly', 'oneway', 'state', 'typedef', 'struct', 'exception', 'const', 'enum'];

export function parseInterfaceExport(cursor: Cursor): ExportNode {
  if (cursor.at('state') && !atOperation(cursor)) {
    cursor.advance();
    return { kind: 'state', ...parseDeclarators(cursor) };
  }
  return parseExport(cursor);
}

export function parseValueExport(cursor: Cursor): ExportNode {
  if (cursor.acceptOneOf(['public', 'private'])) return { kind: 'state', ...parseDeclarators(cursor) };
  if (!cursor.accept('factory')) return parseExport(cursor);
  return { kind: 'factory', oneway: false, readonly: false, result: undefined, ...parseSignature(cursor) };
}

function parseExport(cursor: Cursor): ExportNode {
  const declaration = parseDeclaration(cursor);
  if (declaration) return declaration;
  let oneway = cursor.accept('oneway');
  const readonly = cursor.accept('readonly');
  if (!oneway && cursor.accept('attribute')) return parseAttribute(cursor, readonly);
  oneway ||= cursor.accept('oneway');
  // Three words in a row begin no operation, so the first is a misspelt keyword.
  if (cursor.isName() && cursor.peek(1).kind === 'identifier' && cursor.peek(2).kind === 'identifier') {
    cursor.unexpected('an operation or an attribute', OPENING_WORDS);
  }
  const result = cursor.accept('void') ? undefined : parseType(cursor);
  return { kind: 'operation', oneway, readonly, result, ...parseSignature(cursor) };
}

function parseSignature(cursor: Cursor): Pick<OperationNode, 'id' | 'parameters' | 'raises' | 'context'> {
  const id = cursor.identifier();
  cursor.expect('(');
  const parameters = cursor.at(')') ? [] : cursor.commaSeparated(() => parseListEntry(cursor, parseParameter));
  if (!cursor.accept(')')) cursor.unexpected("',' or ')'");
  if (cursor.isName() && cursor.peek(1).text === '(') cursor.unexpected("'raises' or ';'", ['raises', 'context']);
  const raises = parseRaises(cursor, 'raises');
  const context = cursor.at('context') ? cursor.advance() : undefined;
  if (context) parseBracketedList(cursor, () => parseString(cursor));
  return { id, parameters, raises, context };
}

function parseParameter(cursor: Cursor): ParameterNode {
  const direction = cursor.acceptOneOf(DIRECTIONS) ?? cursor.unexpected("'in', 'out' or 'inout'", DIRECTIONS);
  return { direction, type: parseType(cursor), id: cursor.identifier() };
}

function parseAttribute(cursor: Cursor, readonly: boolean): AttributeNode {
  const type = parseType(cursor);
  const ids = cursor.commaSeparated(() => cursor.identifier());
  const getRaises = parseRaises(cursor, readonly ? 'raises' : 'getraises');
  const setRaises = readonly ? [] : parseRaises(cursor, 'setraises');
  if (cursor.at('raises') && !readonly) cursor.unexpected("'getraises' or 'setraises'");
  return { kind: 'attribute', ids, readonly, type, getRaises, setRaises };
}

function parseRaises(cursor: Cursor, keyword: string): ScopedName[] {
  return cursor.accept(keyword) ? parseBracketedList(cursor, () => cursor.scopedName()) : [];
}

function parseBracketedList<Item>(cursor: Cursor, parse: () => Item): Item[] {
  cursor.expect('(');
  const items = cursor.commaSeparated(parse);
  cursor.expect(')');
  return items;
}
