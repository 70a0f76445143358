// The server numbers a journal's nodes by counting the creations under it, so the numbers have no gaps.
import type { Stat } from 'node-zookeeper-client';

const STEM = 'n';
/** The count is an int32, so a journal whose `end` is this can number no more nodes. */
export const MAX_END = 2 ** 31 - 1;

/** The server appends the number. */
export function nextNodePath(journal: string): string {
  return `${journal}/${STEM}`;
}

export function nodePath(journal: string, position: number): string {
  return nextNodePath(journal) + String(position).padStart(10, '0');
}

/** The positions that a journal holds: from `first` up to, but not including, `end`. */
export function extentOf(children: readonly string[], stat: Stat): { first: number; end: number } {
  // `cversion` counts creations and deletions alike. It is an int32 too, and turns negative at about 2^30 nodes.
  const end = ((stat.cversion + stat.numChildren) >>> 0) / 2;
  return { first: children.reduce((least, child) => Math.min(least, Number(child.slice(STEM.length))), end), end };
}
