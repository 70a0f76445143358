import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { plantedBugs } from './planted-bugs.js';

// Shows that the simulator and its checkers can fail: each bug goes into a copy of the project, which must be caught.

const wanted = process.argv[2] ?? '';
const bugs = plantedBugs.filter(({ name }) => name.includes(wanted));

mkdirSync('tmp', { recursive: true });
const copy = mkdtempSync(join('tmp', 'planted-'));
let caught = 0;
try {
  for (const path of ['package.json', 'dist']) cpSync(path, join(copy, path), { recursive: true });
  for (const { name, among = { first: 1, step: 1 }, seeds: limit = 500, file, from, to } of bugs) {
    const source = readFileSync(file, 'utf8');
    if (source.split(from).length !== 2) throw new Error(`${file} does not hold exactly one "${from}"`);
    const built = join('dist', file.replace(/\.ts$/, '.js'));
    const compilerOptions = {
      target: ts.ScriptTarget.ES2023,
      module: ts.ModuleKind.ES2022,
      verbatimModuleSyntax: true,
    };
    writeFileSync(join(copy, built), ts.transpileModule(source.replace(from, to), { compilerOptions }).outputText);
    const seeds = ['--seeds', limit, '--from', among.first, '--step', among.step].map(String);
    const simulator = [join(copy, 'dist/test/simulation/main.js'), ...seeds, '--bail'];
    const { stdout, stderr } = spawnSync(process.execPath, simulator, { encoding: 'utf8', timeout: 1_200_000 });
    cpSync(built, join(copy, built));

    const [, seed, problem] = /^seed (\d+) failed.*\n\s*(.*)/.exec(stdout) ?? [];
    if (seed) console.log(`caught by seed ${seed}: ${name}\n  ${problem.slice(0, 160)}`);
    else if (/^seeds: /m.test(stdout)) console.log(`MISSED by ${limit} seeds: ${name}`);
    else console.log(`NOT RUN, because the simulator did not finish: ${name}\n${stderr.slice(-1000)}`);
    if (seed) caught++;
  }
} finally {
  rmSync(copy, { recursive: true });
}
console.log(`${caught} of ${bugs.length} planted bugs were caught`);
process.exitCode = caught > 0 && caught === bugs.length ? 0 : 1;
