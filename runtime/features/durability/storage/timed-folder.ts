import { withTimeout } from '../../../../orb/async/waiting.js';
import type { Clock } from '../../../../orb/environment/environment.js';
import { messageOf } from '../../../../orb/exceptions.js';
import type { Folder } from './disk.js';

/** The whole group waits for each member's disk. */
const DISK_TIMEOUT_MS = 10_000;

/** The disk is slow, which says nothing of what it holds. */
export class DiskTimeout extends Error {}

/** Gives each step a deadline, and each error the name of its file. */
export function timed(folder: Folder, clock: Clock): Folder {
  // A step that has timed out may still complete, and must not overwrite later steps.
  let overdue: Promise<unknown> | undefined;
  const underWay = new Set<Promise<unknown>>();
  let closed = false;
  const step = async <T>(what: string, start: () => Promise<T>): Promise<T> => {
    try {
      if (closed) throw new Error('the folder is closed');
      if (overdue) throw new DiskTimeout('the disk has still not answered');
      const work = start();
      const done = (): boolean => underWay.delete(work);
      underWay.add(work);
      work.then(done, done);
      return await withTimeout(clock, DISK_TIMEOUT_MS, work, () => {
        overdue = Promise.allSettled([overdue, work]).then(() => (overdue = undefined));
        throw new DiskTimeout(`the disk did not answer in ${DISK_TIMEOUT_MS} ms`);
      });
    } catch (cause) {
      throw new (cause instanceof DiskTimeout ? DiskTimeout : Error)(`could not ${what}: ${messageOf(cause)}`, {
        cause,
      });
    }
  };
  return {
    list: () => step('list its files', () => folder.list()),
    size: (name) => step(`read ${name}`, () => folder.size(name)),
    read: (name, offset, length) => step(`read ${name}`, () => folder.read(name, offset, length)),
    append: (name, parts) => step(`write ${name}`, () => folder.append(name, parts)),
    sync: (name) => step(`sync ${name}`, () => folder.sync(name)),
    rename: (from, to) => step(`replace ${to}`, () => folder.rename(from, to)),
    remove: (name) => step(`remove ${name}`, () => folder.remove(name)),
    syncDirectory: () => step('sync the directory', () => folder.syncDirectory()),
    close() {
      closed = true;
      // The lock is held until the last step has completed, however late.
      const closing = Promise.allSettled(underWay).then(() => folder.close());
      return withTimeout(clock, DISK_TIMEOUT_MS, closing, () => undefined);
    },
  };
}
