import { Command, Option } from 'commander';
import type { BuildOptions } from './idl-build.js';

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function idlCommand(): Command {
  return new Command('idl')
    .summary('compile IDL to TypeScript')
    .description('Writes DIR/<stem>.ts for each IDL file, and for each file that it includes.')
    .argument('<FILE...>', 'the IDL files')
    .option('-o, --out <DIR>', 'where to write; needed unless --check is given')
    .option('-I, --include <DIR>', 'also look here for included files; may be repeated', collect)
    .option('-D, --define <NAME[=VALUE]>', 'define a macro; may be repeated', collect)
    .option('--check', 'report errors and warnings, and write nothing')
    .option('--proto', 'also write DIR/<stem>.proto, for gRPC clients in any language')
    .option('--relax-case', 'allow names that differ only in case')
    .addOption(
      new Option('--import-extension <EXT>', "how generated files import each other; ts suits Node's type stripping")
        .choices(['js', 'ts'])
        .default('js'),
    )
    .option('--watch', 'keep running, and compile again whenever a file changes')
    .action(async (files: string[], options: BuildOptions & { watch?: boolean }, command: Command) => {
      if (!options.out && !options.check) command.error('error: say where to write with -o DIR, or use --check');
      const { build } = await import('./idl-build.js');
      if (options.watch) {
        const { watch } = await import('./idl-watch.js');
        await watch((beforeRead) => build(files, options, beforeRead));
      } else if (!(await build(files, options))) {
        process.exitCode = 1;
      }
    });
}
