import { problems } from '../diagnostics/catalogue.js';
import type { Cursor } from './cursor.js';
import { parseExpression } from './expressions.js';
import type { Annotation, Expression } from './tree.js';

const HONOURED = new Set(['optional', 'bit_bound', 'position']);

/** These promise something about values or their encoding, so passing over them in silence would mislead. */
const UNKEPT_PROMISES = new Set(['id', 'hashid', 'value', 'default', 'range', 'min', 'max', 'non_serialized']);

export function parseAnnotations(cursor: Cursor): Annotation[] {
  const annotations: Annotation[] = [];
  while (cursor.at('@')) {
    if (cursor.peek(1).text === 'annotation' && cursor.isName(2) && cursor.peek(3).text === '{') {
      skipAnnotationDeclaration(cursor);
    } else {
      annotations.push(parseAnnotation(cursor));
    }
  }
  return annotations;
}

function parseAnnotation(cursor: Cursor): Annotation {
  const first = cursor.expect('@');
  cursor.accept('::');
  let name = parseWord(cursor);
  // In `@key ::Time stamp;` the space is all that tells the type from the rest of the annotation's name.
  while (!cursor.token.followsSpace && cursor.accept('::')) name += `::${parseWord(cursor)}`;
  const span = cursor.since(first);
  if (UNKEPT_PROMISES.has(name)) cursor.reporter.report(span, problems.annotationIgnored(name));

  let argument: Expression | undefined;
  if (HONOURED.has(name) && cursor.accept('(')) {
    if (cursor.peek(1).text === '=' && cursor.accept('value')) cursor.expect('=');
    if (!cursor.at(')')) argument = parseExpression(cursor);
    cursor.expect(')');
  } else if (cursor.at('(')) {
    skipBracketed(cursor, '(', ')');
  }
  return { name, argument, span };
}

/** Keywords too, for `@default` and `@oneway`. */
function parseWord(cursor: Cursor): string {
  return cursor.token.kind === 'identifier' ? cursor.advance().text : cursor.unexpected('the name of an annotation');
}

function skipAnnotationDeclaration(cursor: Cursor): void {
  while (!cursor.at('{')) cursor.advance();
  skipBracketed(cursor, '{', '}');
  cursor.expect(';');
}

function skipBracketed(cursor: Cursor, open: string, close: string): void {
  const opening = cursor.expect(open);
  for (let depth = 1; depth > 0;) {
    if (cursor.atEnd) cursor.fail(opening, problems.unterminated(`'${open}'`));
    const { text } = cursor.advance();
    if (text === open) depth += 1;
    if (text === close) depth -= 1;
  }
}
