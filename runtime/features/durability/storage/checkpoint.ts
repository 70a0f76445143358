import { MiB } from '../../../../orb/limits.js';
import { bool, bytes, list, message } from '../../../../orb/wire/message.js';
import type { Fragment } from '../../../replica/snapshot.js';
import { blockOf, blocksOf, sizeOf } from './blocks.js';
import type { Folder } from './disk.js';
import type { Manifest } from './manifest.js';

/** A checkpoint is what a state transfer would send, with a block for each fragment. */
const fragment = message({ records: [1, list(bytes)], items: [2, list(bytes)], last: [3, bool] });

/** A checkpoint is synced in steps, because one large sync at the end would delay the log's syncs. */
const SYNC_BYTES = 8 * MiB;

/** Resolves with the file's size, once the file is synced. */
export async function writeCheckpoint(
  folder: Folder,
  file: string,
  fragments: AsyncIterable<Fragment>,
): Promise<number> {
  let size = 0;
  let synced = 0;
  for await (const each of fragments) {
    const block = blockOf(file, size, [fragment.encode(each)]);
    await folder.append(file, block);
    size += sizeOf(block);
    if (!each.last && size - synced < SYNC_BYTES) continue;
    await folder.sync(file);
    synced = size;
  }
  return size;
}

export async function* readCheckpoint(
  folder: Folder,
  { file, bytes }: Manifest['checkpoint'],
): AsyncGenerator<Fragment> {
  for await (const { body } of blocksOf(folder, file, bytes)) yield fragment.decode(body);
}
