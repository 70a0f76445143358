/** Reads a subscription in the background. `ending` is 'done', or what it threw. */
export function follow(changes) {
  const seen = { changes: [], viewIds: [], ending: undefined, ended: undefined };
  const read = async () => {
    for await (const change of changes) {
      seen.changes.push(change);
      seen.viewIds.push(change.view.id);
    }
    return 'done';
  };
  seen.ended = read()
    .catch((error) => error)
    .then((ending) => (seen.ending = ending));
  return seen;
}

export const upTo = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);
