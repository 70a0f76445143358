// Escapes any text as one segment of a path that both engines accept, and that an operator can still read.

const EMPTY = '%';

/** Works on UTF-16 units, because lone surrogates have no UTF-8. ZooKeeper refuses '.' and '..'. */
export function toSegment(text: string): string {
  if (!text) return EMPTY;
  return text.replace(/^\.|[^\w.:-]/g, (unit) => {
    const hex = unit.charCodeAt(0).toString(16);
    return hex.length > 2 ? `%u${hex.padStart(4, '0')}` : `%${hex.padStart(2, '0')}`;
  });
}

export function fromSegment(segment: string): string {
  if (segment === EMPTY) return '';
  return segment.replace(/%u[\da-f]{4}|%[\da-f]{2}/g, (escape) =>
    String.fromCharCode(parseInt(escape.replace(/%u?/, ''), 16)),
  );
}
