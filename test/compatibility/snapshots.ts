// What users see of the package, as text that is committed, so that no change to it goes unnoticed.
import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

export const SNAPSHOTS = 'test/compatibility/snapshots';

/** The text of each snapshot, by its file name. */
export async function takeSnapshots(): Promise<Map<string, string>> {
  const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  const reports = Object.entries(exports).map(([entry, { types }]) => [
    `${join(name, entry).replaceAll('/', '-')}.api.md`,
    declarationsOf(types),
  ]);
  return new Map([...reports, ['help.txt', await helpOfEveryCommand()]]);
}

/** What an entry point exports, and every type that can be reached from that. */
function declarationsOf(entryPoint: string) {
  const folder = mkdtempSync(join(tmpdir(), 'objectgroup-api-'));
  try {
    const config = ExtractorConfig.prepare({
      configObjectFullPath: undefined,
      packageJsonFullPath: resolve('package.json'),
      configObject: {
        projectFolder: resolve('.'),
        mainEntryPointFilePath: resolve(entryPoint),
        newlineKind: 'lf',
        compiler: { overrideTsconfig: { extends: './tsconfig.json', include: [], files: [entryPoint] } },
        apiReport: {
          enabled: true,
          reportFileName: 'report',
          reportFolder: folder,
          reportTempFolder: folder,
          includeForgottenExports: true,
        },
        messages: { compilerMessageReporting: { default: { logLevel: 'error' } } },
      },
    });
    const errors = [];
    Extractor.invoke(config, {
      localBuild: true,
      messageCallback(message) {
        if (message.logLevel === 'error') errors.push(message.formatMessageWithLocation('.'));
        message.handled = true;
      },
    });
    if (errors.length > 0) throw new Error(`the declarations of ${entryPoint} have errors:\n${errors.join('\n')}`);
    // These notes say only whether a declaration has a comment.
    return readFileSync(join(folder, 'report.api.md'), 'utf8').replace(/^ *\/\/ (@public|\(undocumented\)).*\n/gm, '');
  } finally {
    rmSync(folder, { recursive: true });
  }
}

async function helpOfEveryCommand() {
  const help = async (...words) => {
    const { stdout } = await promisify(execFile)(process.execPath, ['dist/cli/main.js', ...words], { timeout: 60_000 });
    return `$ objectgroup ${words.join(' ')}\n${stdout}`;
  };
  const overview = await help('--help');
  const [list] = overview.split('\nCommands:\n')[1].split('\n\n');
  const commands = list.match(/(?<=^ {2})[\w-]+/gm).filter((command) => command !== 'help');
  const pages = await Promise.all(commands.map((command) => help(command, '--help')));
  return [overview, ...pages].join('\n');
}
