import assert from 'node:assert/strict';
import { ALL } from 'objectgroup';
import type { Stage } from '../stage.js';
import { Library } from './gen/search.js';

const MODULE = new URL('shelf.ts', import.meta.url);
const WORDS = ['amber', 'birch', 'cedar', 'delta', 'ember', 'fjord'];
/** Document n has the first word if 2 divides n, the second if 3 does, and so on. */
const DOCUMENTS = Array.from({ length: 3000 }, (_, n) => WORDS.filter((_, index) => n % (index + 2) === 0).join(' '));

export default async function demo(stage: Stage): Promise<void> {
  stage.narrate(`Starting three members, and giving them ${DOCUMENTS.length} documents.`);
  const { naming } = await stage.open();
  const oldest = await stage.serve('A', MODULE, 'library');
  await Promise.all(['B', 'C'].map((label) => stage.serve(label, MODULE, 'library')));
  const library = await naming.resolve('library', Library);
  await library.add(DOCUMENTS);

  /** How many searches were shared by how many members. */
  const tally = new Map<number, number>();
  const search = async (word: string): Promise<number[][]> => {
    const replies = await library.$collect(ALL).find(word);
    const shares = replies.map((reply) => (reply.status === 'fulfilled' ? reply.value : assert.fail(reply.reason)));
    const hits = shares.flat().sort((a, b) => a - b);
    const expected = DOCUMENTS.flatMap((text, number) => (text.includes(word) ? [number] : []));
    assert.deepEqual(hits, expected, `the answer for ${word} is not complete`);
    tally.set(shares.length, (tally.get(shares.length) ?? 0) + 1);
    return shares;
  };
  const searching = async (event: () => Promise<unknown>, sizes: number[]): Promise<void> => {
    tally.clear();
    await stage.amid(
      WORDS.map((word) => () => search(word)),
      event,
    );
    assert.deepEqual([...tally.keys()], sizes);
    stage.report(
      `all complete: ${[...tally].map(([size, count]) => `${count} searches by ${size} members`).join(', then ')}`,
    );
  };

  stage.narrate('Searching for "delta". Each member takes a third, by its rank.');
  const shares = await search('delta');
  stage.report(`${shares.map(({ length }) => length).join(' + ')} = ${shares.flat().length} documents`);

  stage.narrate('Killing rank 0, A, with SIGKILL while searches are under way.');
  await searching(() => oldest.kill(), [3, 2]);
  stage.narrate('A new member, D, joins while searches are under way, and takes its share.');
  await searching(() => stage.serve('D', MODULE, 'library'), [2, 3]);
}
