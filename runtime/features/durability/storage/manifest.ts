import { INITIALIZE } from '../../../../orb/exceptions.js';
import { address, double, list, message, optional, safeInt, text, type Decoded } from '../../../../orb/wire/message.js';
import { wireDecision } from '../../../gcs/decision.js';
import { blockOf, bodyOf } from './blocks.js';
import { DamageError, type Folder } from './disk.js';

const FORMAT = 1;
export const MANIFEST = 'manifest';
const DRAFT = 'manifest.new';
const TITLE = Buffer.from(`objectgroup data, format ${FORMAT}\n`);

const manifest = message({
  /** The group's reference. Empty in a folder that holds nothing yet. */
  reference: [1, text],
  name: [2, text],
  /** The state after this position, and after this view's view_change. */
  checkpoint: [
    3,
    message({ file: [1, text], bytes: [2, safeInt], viewId: [3, safeInt], position: [4, safeInt], time: [5, double] }),
  ],
  /**
   * The checkpoint's view and all later ones, each with this member's id at the time. A joiner is not in its first
   * view.
   */
  views: [4, list(message({ decision: [1, wireDecision], self: [2, text] }))],
  /** The joiners that this member has allowed to ask for a place in the view after its last. */
  joiners: [5, list(message({ id: [1, text], address: [2, address] }))],
  /** Finished logs, each with the highest position in it. */
  closed: [6, list(message({ file: [1, text], bytes: [2, safeInt], position: [3, safeInt] }))],
  /** The log that was being written, if any, and how much of it had been synced when this manifest was written. */
  open: [7, text],
  openBytes: [8, safeInt],
  /** When an operator marked this folder as the one to resume from, whichever members are missing; or 0. */
  rescuedAt: [9, double],
  /** Identifies this folder to the group, across restarts. A folder that is emptied gets a new id. */
  folderId: [10, optional(text)],
});

/** Lists the files of a folder that are in use. It is small, and is replaced as a whole. */
export type Manifest = Decoded<typeof manifest>;

export const BLANK: Manifest = {
  reference: '',
  name: '',
  checkpoint: { file: '', bytes: 0, viewId: 0, position: 0, time: 0 },
  views: [],
  joiners: [],
  closed: [],
  open: '',
  openBytes: 0,
  rescuedAt: 0,
};

export function filesOf({ checkpoint, closed, open }: Manifest): string[] {
  return [checkpoint.file, ...closed.map(({ file }) => file), open].filter((file) => file !== '');
}

/** No other file in a folder is ever touched. */
export function isDataFile(name: string): boolean {
  return /^(checkpoint|log)-[\w-]+\.og$/.test(name);
}

export async function writeManifest(folder: Folder, contents: Manifest): Promise<void> {
  // The file holds two copies, because no peer can replace it: only this member knows which views it was in.
  const copy = [TITLE, ...blockOf(MANIFEST, 0, [manifest.encode(contents)])];
  await folder.remove(DRAFT);
  await folder.append(DRAFT, [...copy, ...copy]);
  await folder.sync(DRAFT);
  await folder.rename(DRAFT, MANIFEST);
  await folder.syncDirectory();
}

/** `alone` is whether the folder has no data files. */
export async function readManifest(folder: Folder, path: string, alone: boolean): Promise<Manifest> {
  const bytes = Buffer.from(await folder.read(MANIFEST, 0, await folder.size(MANIFEST)));
  for (let at = bytes.indexOf(TITLE); at >= 0; at = bytes.indexOf(TITLE, at + 1)) {
    const body = bodyOf(MANIFEST, 0, bytes.subarray(at + TITLE.length));
    if (body) return manifest.decode(body);
  }
  const format = /^objectgroup data, format (\d+)\n/.exec(bytes.toString('latin1', 0, 64))?.[1];
  if (alone && format === undefined && !bytes.includes(TITLE))
    throw new INITIALIZE(`the data folder ${path} has a file named ${MANIFEST} that is not objectgroup's`);
  if (format === undefined || Number(format) === FORMAT) throw new DamageError(`${MANIFEST} fails its checksum`);
  throw new INITIALIZE(`the data folder ${path} is in format ${format}, and this release reads format ${FORMAT}`);
}
