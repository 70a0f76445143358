export type Work = (index: number) => Promise<unknown>;

export function median(values: readonly number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? NaN) + (sorted[sorted.length >> 1] ?? NaN)) / 2;
}

/** Keeps `inFlight` calls under way while `going` holds, and returns how many were made. */
export async function sustain(work: Work, inFlight: number, going: (made: number) => boolean): Promise<number> {
  let made = 0;
  const lane = async (): Promise<void> => {
    while (going(made)) await work(made++);
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
  return made;
}

/** Calls a second. */
export async function throughput(work: Work, inFlight: number, forMs: number): Promise<number> {
  const start = performance.now();
  let going = true;
  setTimeout(() => (going = false), forMs);
  const made = await sustain(work, inFlight, () => going);
  return (made / (performance.now() - start)) * 1000;
}

/** The median time of one call at a time, in milliseconds. */
export async function latency(work: Work, forMs: number): Promise<number> {
  const times: number[] = [];
  for (const end = performance.now() + forMs; performance.now() < end;) {
    const start = performance.now();
    await work(times.length);
    times.push(performance.now() - start);
  }
  return median(times);
}

/** Starts a load. The function that it returns ends it, and gives the longest time between two replies. */
export function watchGaps(work: Work, inFlight: number): () => Promise<number> {
  let [last, longest, going] = [performance.now(), 0, true];
  const timed: Work = async (index) => {
    await work(index);
    const now = performance.now();
    longest = Math.max(longest, now - last);
    last = now;
  };
  const load = sustain(timed, inFlight, () => going);
  return async () => {
    going = false;
    await load;
    return longest;
  };
}
