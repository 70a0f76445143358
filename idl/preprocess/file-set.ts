import { readFileSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { problems, type Problem } from '../diagnostics/catalogue.js';
import { decode } from '../text/decode.js';
import { Source } from '../text/source.js';
import { isOrbFileName, ORB_IDL } from './orb-idl.js';
import { segment, type Segmented } from './segments.js';

/** Gives a file's bytes, or undefined when there is no such file; throws when it cannot be read. */
export type ReadFile = (absolutePath: string) => Uint8Array | undefined;

export interface InputFile extends Segmented {
  /** Absolute, or the bare name of a built-in file. */
  readonly path: string;
  readonly builtIn: boolean;
}

export function readFromDisk(path: string): Uint8Array | undefined {
  try {
    // Reading a pipe or a device might never end.
    if (!statSync(path).isFile()) throw new Error('it is not a regular file');
    return readFileSync(path);
  } catch (error) {
    const code = error instanceof Error && 'code' in error ? error.code : undefined;
    if (code === 'ENOENT' || code === 'ENOTDIR') return undefined;
    throw error;
  }
}

/** Finds, reads and tokenizes each file once for a whole compilation. */
export class FileSet {
  readonly #read: ReadFile;
  readonly #includeDirs: readonly string[];
  readonly #files = new Map<string, InputFile | Problem | undefined>();
  #orb: InputFile | undefined;

  constructor(read: ReadFile, includeDirs: readonly string[]) {
    this.#read = read;
    this.#includeDirs = includeDirs;
  }

  root(path: string): InputFile | Problem {
    return this.#open(path) ?? problems.fileNotFound(path);
  }

  include(written: string, style: 'quoted' | 'angled', from: InputFile): InputFile | Problem {
    const name = written.replaceAll('\\', '/');
    const beside = dirname(from.source.path);
    const folders = style === 'quoted' ? [beside, ...this.#includeDirs] : [...this.#includeDirs, beside];
    for (const path of isAbsolute(name) ? [name] : folders.map((folder) => join(folder, name))) {
      const found = this.#open(path);
      if (found) return found;
    }
    if (!isOrbFileName(name)) return problems.includeNotFound(written);
    this.#orb ??= { ...segment(Source.of('<built-in>/orb.idl', ORB_IDL)), path: 'orb.idl', builtIn: true };
    return this.#orb;
  }

  #open(shownPath: string): InputFile | Problem | undefined {
    const path = resolve(shownPath);
    if (!this.#files.has(path)) this.#files.set(path, this.#load(path, shownPath));
    return this.#files.get(path);
  }

  #load(path: string, shownPath: string): InputFile | Problem | undefined {
    let source: Source | undefined;
    try {
      const bytes = this.#read(path);
      source = bytes && new Source(shownPath, decode(bytes));
    } catch (error) {
      return problems.unreadableFile(shownPath, error instanceof Error ? error.message : String(error));
    }
    return source && { ...segment(source), path, builtIn: false };
  }
}
