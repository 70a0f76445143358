import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  assignStems,
  BANNER,
  bannerFor,
  generateSchemas,
  generateTypeScript,
  type GeneratedFile,
} from '../codegen/index.js';
import { compile, formatDiagnostic, readFromDisk, type IdlFile } from '../idl/compiler/index.js';
import { messageOf } from '../orb/exceptions.js';

export interface BuildOptions {
  readonly out?: string;
  readonly include?: readonly string[];
  readonly define?: readonly string[];
  readonly check?: boolean;
  readonly proto?: boolean;
  readonly relaxCase?: boolean;
  readonly importExtension: 'js' | 'ts';
}

/** Compiles once, reports on stderr, and writes the output unless there was an error. Returns true on success. */
export async function build(
  paths: readonly string[],
  options: BuildOptions,
  beforeRead?: (path: string) => void,
): Promise<boolean> {
  const { out, include = [], define = [], relaxCase = false, importExtension } = options;
  const readFile = (path: string): Uint8Array | undefined => {
    beforeRead?.(path);
    return readFromDisk(path);
  };
  const { ok, files, diagnostics } = compile(paths, { includeDirs: include, defines: define, relaxCase, readFile });
  for (const diagnostic of diagnostics) console.error('%s', formatDiagnostic(diagnostic));
  if (!ok) return false;
  try {
    const protos = options.proto ? await generateProtos(files) : [];
    if (out !== undefined && !options.check) write(out, [...generateTypeScript(files, { importExtension }), ...protos]);
    return true;
  } catch (thrown) {
    console.error('error: %s', messageOf(thrown).replace(/\p{C}/gu, '?'));
    return false;
  }
}

/** The .proto comes from the runtime's own descriptors, so it cannot disagree with what a member serves. */
async function generateProtos(files: readonly IdlFile[]): Promise<GeneratedFile[]> {
  const { interfaceFromSchema } = await import('../orb/marshal/schema.js');
  const { protoText } = await import('../orb/marshal/proto/proto-text.js');
  const stemOf = assignStems(files);
  return files.map((file) => ({
    name: `${stemOf(file.path)}.proto`,
    text: `${bannerFor(file)}\n${protoText(generateSchemas(file).map(interfaceFromSchema))}`,
  }));
}

/** Unchanged files are left alone, so that whatever watches the output has no cause to run again. */
function write(directory: string, files: readonly GeneratedFile[]): void {
  const changed = files.filter(({ name, text }) => {
    const path = join(directory, name);
    const old = existsSync(path) ? readFileSync(path, 'utf8') : '';
    if (old !== '' && !old.startsWith(BANNER)) {
      throw new Error(`${path} was not generated from IDL, so it is left as it is; move it, or choose another -o`);
    }
    return old !== text;
  });
  mkdirSync(directory, { recursive: true });
  for (const { name, text } of changed) writeFileSync(join(directory, name), text);
}
