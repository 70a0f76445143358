import { problems } from '../diagnostics/catalogue.js';
import type { Reporter } from '../diagnostics/reporter.js';
import type { Preprocessed } from '../preprocess/preprocessor.js';
import { parseBody, parseDeclarations } from './bodies.js';
import { Cursor } from './cursor.js';
import { parseDeclaration, parseTypeOrDefinition } from './declarations.js';
import { parseInterfaceExport, parseValueExport } from './exports.js';
import type {
  Body,
  DefinitionNode,
  InterfaceNode,
  ModuleNode,
  ScopedName,
  ValueBoxNode,
  ValueTypeNode,
} from './tree.js';

export interface Parsed {
  readonly body: Body<DefinitionNode>;
  /** Whether an earlier mistake may have hidden the definition of this name. */
  readonly mayBeLost: (name: string) => boolean;
}

const OPENING_WORDS = 'module interface struct union enum exception typedef const native valuetype'.split(' ');
const COMPONENT_WORDS = new Set(['component', 'home', 'eventtype', 'porttype', 'connector']);

export function parse({ root, tokens, markers, incomplete }: Preprocessed, reporter: Reporter): Parsed {
  const last = tokens.at(-1) ?? { source: root.source, offset: 0, length: 0 };
  const cursor = new Cursor({ tokens, markers, last }, reporter);
  const body = parseDeclarations(cursor, parseDefinition);
  return { body, mayBeLost: (name) => incomplete || cursor.skippedNames.has(name) };
}

function parseDefinition(cursor: Cursor): DefinitionNode {
  const first = cursor.token;
  if (cursor.accept('module')) return parseModule(cursor);
  if (cursor.accept('import')) {
    if (cursor.token.kind === 'string') cursor.fail(first, problems.unsupported('imports by string', 'use #include'));
    return { kind: 'import', name: cursor.scopedName() };
  }
  const flavor = cursor.acceptOneOf(['abstract', 'local', 'custom']) ?? 'plain';
  if (flavor !== 'custom' && cursor.accept('interface')) return parseInterface(cursor, flavor);
  if (flavor !== 'local' && cursor.accept('valuetype')) return parseValueType(cursor, flavor);
  if (COMPONENT_WORDS.has(cursor.token.text)) {
    cursor.fail(
      cursor.token,
      problems.unsupported(`${cursor.token.text} declarations`, 'use interfaces and valuetypes'),
    );
  }
  if (flavor !== 'plain') cursor.unexpected(flavor === 'custom' ? "'valuetype'" : "'interface'", OPENING_WORDS);
  return parseDeclaration(cursor) ?? cursor.unexpected('a definition', OPENING_WORDS);
}

function parseModule(cursor: Cursor): ModuleNode {
  const first = cursor.token;
  const name = cursor.scopedName();
  if (cursor.at('<')) cursor.fail(name.span, problems.unsupported('template modules', 'write each instance out'));
  if (name.absolute || name.parts.length > 1) {
    cursor.fail(first, problems.unsupported('scoped module names', 'put one module inside the other'));
  }
  return { kind: 'module', id: name.parts[0], body: parseBody(cursor, parseDefinition) };
}

function parseInterface(cursor: Cursor, flavor: InterfaceNode['flavor']): InterfaceNode {
  const id = cursor.identifier();
  if (cursor.at(';')) return { kind: 'interface', id, flavor, bases: [], body: undefined };
  const bases = cursor.accept(':') ? parseNames(cursor) : [];
  return { kind: 'interface', id, flavor, bases, body: parseBody(cursor, parseInterfaceExport) };
}

function parseValueType(cursor: Cursor, flavor: ValueTypeNode['flavor']): ValueTypeNode | ValueBoxNode {
  const id = cursor.identifier();
  if (flavor === 'plain' && ![';', ':', '{', 'supports'].includes(cursor.token.text)) {
    return { kind: 'valuebox', id, type: parseTypeOrDefinition(cursor) };
  }
  const isForward = cursor.at(';');
  const inherits = cursor.accept(':');
  const truncatable = inherits && cursor.accept('truncatable');
  const bases = inherits ? parseNames(cursor) : [];
  const supports = cursor.accept('supports') ? parseNames(cursor) : [];
  const body = isForward ? undefined : parseBody(cursor, parseValueExport);
  return { kind: 'valuetype', id, flavor, truncatable, bases, supports, body };
}

function parseNames(cursor: Cursor): ScopedName[] {
  return cursor.commaSeparated(() => cursor.scopedName());
}
