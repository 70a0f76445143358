const MAX_WORD_LENGTH = 64;

/** The candidate that `word` is most likely a slip for, if any is near enough. The earlier one wins a tie. */
export function nearest(word: string, candidates: Iterable<string>): string | undefined {
  if (word.length > MAX_WORD_LENGTH) return undefined;
  const folded = word.toLowerCase();
  let allowed = Math.min(3, Math.floor(word.length / 3));
  let best: string | undefined;
  for (const candidate of candidates) {
    if (candidate === word || Math.abs(candidate.length - word.length) > allowed) continue;
    const edits = editDistance(folded, candidate.toLowerCase());
    if (edits > allowed) continue;
    best = candidate;
    allowed = edits - 1;
  }
  return best;
}

/** Swapping two neighbours counts as one edit, being the commonest slip. */
function editDistance(from: string, to: string): number {
  const cell = (row: readonly number[], column: number): number => row[column] ?? Infinity;
  let twoAbove: number[] = [];
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let i = 1; i <= from.length; i++) {
    const row = [i];
    for (let j = 1; j <= to.length; j++) {
      const replace = cell(above, j - 1) + (from[i - 1] === to[j - 1] ? 0 : 1);
      const swap = from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1] ? cell(twoAbove, j - 2) + 1 : Infinity;
      row.push(Math.min(replace, swap, cell(above, j) + 1, cell(row, j - 1) + 1));
    }
    twoAbove = above;
    above = row;
  }
  return cell(above, to.length);
}
