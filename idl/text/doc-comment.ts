/** A rule such as `-----` or `*****`, which decorates and says nothing. */
const RULE = /^\s*[-=*/#_~+]{3,}\s*$/;

/** The prose in a run of comments, without comment marks, rules or common indentation. */
export function docText(comments: readonly string[] | undefined): string | undefined {
  if (!comments) return undefined;
  const lines = comments.flatMap(linesOf).filter((line) => !RULE.test(line));
  const text = dedent(lines).join('\n').trim();
  return text === '' ? undefined : text;
}

function linesOf(comment: string): string[] {
  if (comment.startsWith('//')) return comment.replace(/^\/+!?<?/, '').split('\n');
  let end = comment.length - 2;
  while (end > 2 && comment[end - 1] === '*') end -= 1;
  const inside = comment.slice(2, end).replace(/^[*!]+<?/, '');
  const [first = '', ...rest] = inside.split('\n');
  return [first.trimStart(), ...dedent(rest.map((line) => line.replace(/^\s*\*+/, '')))];
}

function dedent(lines: readonly string[]): string[] {
  const indents = lines.map((line) => line.search(/\S/)).filter((indent) => indent >= 0);
  const shared = indents.reduce((least, indent) => Math.min(least, indent), Infinity);
  return lines.map((line) => line.slice(shared).trimEnd());
}
