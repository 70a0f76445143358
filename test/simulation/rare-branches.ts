import { readFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';

/** A run of this many seeds in a row must reach a branch. */
const RARE = 200;
const VERY_RARE = 5000;

/**
 * Branches that only a rare chain of faults reaches. A simulator that never gets to one proves nothing about it.
 * Each is named by some text of its file, and the branch is the one that holds the last character of that text.
 */
export const rareBranches: Record<string, [file: string, text: string, seeds?: number]> = {
  'a proposer adopts a view that was already accepted': ['runtime/gcs/consensus/paxos', 'round.adoptedFrom ='],
  'a proposer is outbid': ['runtime/gcs/consensus/paxos', 'this.#events.outbid'],
  'a flush waits for a lease to end': ['runtime/gcs/membership/flush', 'this.#answers.set'],
  'a member hears late of a view': ['runtime/gcs/membership/group-endpoint', 'this.#tell(sender, this.#installFrame'],
  'a view change interrupts a join': ['runtime/gcs/membership/group-endpoint', "why: 'interrupted'"],
  'a sponsor gives up a joiner that was ready': ['runtime/gcs/membership/join-sponsor', 'expect(undefined', VERY_RARE],
  'a cut-off member searches, and finds that it is out': [
    'runtime/member/exclusion-probe',
    'the group has gone on to view',
    VERY_RARE,
  ],
  'a live member stops so that its group can resume': [
    'runtime/features/durability/recovery',
    'most members of its view have restarted',
    VERY_RARE,
  ],
  'an operator rescues a live minority': ['runtime/gcs/membership/member-liveness', 'an operator has declared it dead'],
  'serve starts a dead group anew': ['runtime/member/join-procedure', 'so its state is new'],
  'a join times out': [
    'runtime/member/join-procedure',
    'throw new TRANSIENT(`could not join ${name}: ${problem}',
    VERY_RARE,
  ],
  'a group loses its name': ['naming/named-join', 'naming.name-lost', VERY_RARE],
  'recovery counts a joiner that was expected': ['runtime/features/durability/recovery-selection', 'it was joining'],
  'a member without a majority steps down for a folder': [
    'runtime/features/durability/majority-recovery',
    'waits to resume the group',
    VERY_RARE,
  ],
  'a member is left out for its slow disk': [
    'runtime/gcs/membership/member-liveness',
    'has a disk that is delaying',
    VERY_RARE,
  ],
  'a member is left out for its late answers': ['runtime/gcs/membership/member-liveness', 'answers too late'],
  'a lease counts a jump of the wall clock': ['runtime/gcs/peers/lease-clock', 'this.#jumpedMs +='],
  'a name leads serve to another host': ['runtime/member/discovery', 'its name now leads', VERY_RARE],
  'recovery finds a torn write': ['runtime/features/durability/recovery', 'storage.torn-write'],
  'a disk does not answer in time': [
    'runtime/features/durability/storage/timed-folder',
    'the disk did not answer',
    VERY_RARE,
  ],
  'a retry is answered from the client table': ['runtime/replica/client-table', 'let low'],
  'an idle session expires': ['runtime/replica/client-table', 'this.close(id'],
  'a call that may have run outlives its session': ['orb/client/session', 'is too old: the group'],
  'an idempotency key expires': ['runtime/replica/idempotency-table', 'this.#calls.delete(oldest', VERY_RARE],
  'a joiner is given idempotency keys': ['runtime/replica/idempotency-table', 'this.remember(key'],
};

export const seedsFor = (name: string) => rareBranches[name][2] ?? RARE;

/** Where the branch is in the compiled file. */
export function locate(name: string) {
  const [file, text] = rareBranches[name];
  const url = new URL(`../../${file}.js`, import.meta.url);
  const [before, ...rest] = readFileSync(url, 'utf8').split(text);
  if (rest.length !== 1) throw new Error(`${file} does not hold exactly one "${text}"`);
  return { url: url.href, offset: before.length + text.length - 1 };
}

/** V8 counts, so the product needs no counters. It counts only in the modules that this thread loads afterwards. */
export async function startCounting() {
  const session = new Session();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  return async () => {
    const { result } = await session.post('Profiler.takePreciseCoverage');
    const countOf = ({ url, offset }) => {
      const ranges = result.find((script) => script.url === url)?.functions.flatMap((each) => each.ranges) ?? [];
      const around = ranges.filter(({ startOffset, endOffset }) => startOffset <= offset && offset < endOffset);
      return around.sort((a, b) => a.endOffset - a.startOffset - (b.endOffset - b.startOffset))[0]?.count ?? 0;
    };
    return Object.keys(rareBranches).map((name) => [name, countOf(locate(name))] as const);
  };
}
