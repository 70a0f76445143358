import { problems } from '../diagnostics/catalogue.js';
import type { Reporter } from '../diagnostics/reporter.js';
import { docText } from '../text/doc-comment.js';
import type { Token } from '../text/lexer.js';
import { parseAnnotations } from './annotations.js';
import { Cursor, justAfter, SyntaxFailure } from './cursor.js';
import { parseString } from './expressions.js';
import { KEYWORDS } from './keywords.js';
import type { Body, Entry, Pragma } from './tree.js';

type Parse<Node> = (cursor: Cursor) => Node;

/** `{`, declarations that each end in `;`, and `}`. */
export function parseBody<Node>(cursor: Cursor, parse: Parse<Node>): Body<Node> {
  const opening = cursor.expect('{');
  const body = cursor.nested(() => parseDeclarations(cursor, parse, '}'));
  if (!cursor.accept('}')) cursor.fail(opening, problems.unterminated("'{'"));
  return body;
}

/** A mistake costs only the declaration that it is in. */
export function parseDeclarations<Node>(cursor: Cursor, parse: Parse<Node>, closing?: '}'): Body<Node> {
  const body: Body<Node>[number][] = [];
  const isOver = (): boolean => cursor.atEnd || cursor.token.text === closing;
  for (;;) {
    for (let marker = cursor.takeMarker(); marker; marker = cursor.takeMarker()) {
      const { event } = marker;
      const item = event.kind === 'pragma' ? parsePragma(event.name, event.operands, cursor.reporter) : event;
      if (item) body.push(item);
    }
    if (isOver()) return body;
    const start = cursor.checkpoint();
    try {
      const first = cursor.token;
      const annotations = parseAnnotations(cursor);
      // An annotation's own declaration may be the last thing in a body.
      if (annotations.length === 0 && isOver()) continue;
      const before = first.before ?? cursor.token.before;
      const node = parse(cursor);
      // A comment after a closing brace says what ends there, and describes nothing.
      const endsInBrace = cursor.peek(-1).text === '}';
      expectSemicolon(cursor);
      const doc = docText(before) ?? (endsInBrace ? undefined : docText(cursor.peek(-1).after));
      body.push({ kind: 'entry', node, doc, annotations });
    } catch (failure) {
      if (!(failure instanceof SyntaxFailure)) throw failure;
      cursor.skipDeclaration(start);
    }
  }
}

/** An item of a comma-separated list, whose comment may follow its comma. */
export function parseListEntry<Node>(cursor: Cursor, parse: Parse<Node>): Entry<Node> {
  const { before } = cursor.token;
  const annotations = parseAnnotations(cursor);
  const node = parse(cursor);
  const after = cursor.peek(-1).after ?? (cursor.at(',') ? cursor.token.after : undefined);
  return { kind: 'entry', node, doc: docText(before) ?? docText(after), annotations };
}

/** Where the next declaration plainly begins, the semicolon is merely missing and nothing need be skipped. */
function expectSemicolon(cursor: Cursor): void {
  if (cursor.accept(';')) return;
  const { startsLine, kind, text } = cursor.token;
  const beginsNext = kind === 'end' || text === '}' || (kind === 'identifier' && (startsLine || KEYWORDS.has(text)));
  if (!beginsNext) cursor.unexpected("';'");
  cursor.reporter.report(justAfter(cursor.peek(-1)), problems.missingSemicolon());
}

function parsePragma(name: Token, operands: readonly Token[], reporter: Reporter): Pragma | undefined {
  const cursor = new Cursor({ tokens: operands, markers: [], last: operands.at(-1) ?? name }, reporter);
  try {
    if (name.text === 'prefix') return { kind: 'prefix', value: parseString(cursor) };
    const target = cursor.scopedName();
    if (name.text === 'ID') return { kind: 'id', target, value: parseString(cursor) };
    if (!/^\d{1,5}\.\d{1,5}$/.test(cursor.token.text)) cursor.unexpected('a version such as 1.2');
    return { kind: 'version', target, value: cursor.token.text.split('.').map(Number).join('.') };
  } catch (failure) {
    if (!(failure instanceof SyntaxFailure)) throw failure;
    return undefined;
  }
}
