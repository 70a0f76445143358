import { join } from 'node:path';
import { Command } from 'commander';
import { instances, type Instance } from './instances.js';
import { replayCommand, verify, type Search } from './spin.js';

// Checks that each model keeps its properties, and that each of its broken variants does not.

function folderFor({ model, size }: Instance, variant: string): string {
  return join('tmp', 'models', [model.replace('.pml', ''), ...size, variant].join('-'));
}

function checkDesign(instance: Instance): boolean {
  const { model, size, hashBits } = instance;
  const search: Search = {
    model,
    definitions: [...size, 'WITNESSES'],
    hashBits,
    optimize: instance.large ?? instance.slow ?? false,
  };
  const folder = folderFor(instance, 'design');
  const { states, violated, witnesses } = verify(search, folder);
  if (violated !== undefined) return report(false, `${violated} is violated: ${replayCommand(search, folder)}`);
  const missed = instance.witnesses.filter((witness) => !witnesses.includes(witness));
  if (missed.length > 0) return report(false, `the search never reached ${missed.join(', ')}`);
  const extent = hashBits === undefined ? 'all' : 'a partial search of';
  return report(true, `the properties hold in ${extent} ${states.toLocaleString('en')} states`);
}

function checkVariant(instance: Instance, variant: string, property: string, trails: boolean): boolean {
  const { model, size, hashBits } = instance;
  const definitions = [...size, variant, `ONLY_PROPERTY=${property}`];
  const search: Search = { model, definitions, hashBits, optimize: instance.large ?? false };
  const folder = folderFor(instance, variant);
  if (verify(search, folder).violated !== property) return report(false, `${variant} does not violate ${property}`);
  return report(true, `${variant} violates ${property}${trails ? `: ${replayCommand(search, folder)}` : ''}`);
}

function report(passed: boolean, finding: string): boolean {
  console.log(`  ${passed ? 'ok    ' : 'FAILED'} ${finding}`);
  return passed;
}

const program = new Command('npm run model --')
  .argument('[model]', 'check only this model, such as recovery')
  .option('--large', 'check the large instances instead of the small ones')
  .option('--trails', 'print the command that replays the counterexample of each broken variant')
  .parse();
const { large = false, trails = false } = program.opts<{ large?: true; trails?: true }>();
const [wanted] = program.args;
const offered = instances.filter((instance) => (instance.large ?? false) === large);
const chosen = offered.filter(({ model }) => wanted === undefined || model === `${wanted}.pml`);
if (chosen.length === 0) {
  const names = [...new Set(offered.map(({ model }) => model.replace('.pml', '')))].join(', ');
  program.error(`error: no ${large ? 'large' : 'small'} instance of "${wanted ?? ''}"; choose from ${names}`);
}

const results: boolean[] = [];
try {
  for (const instance of chosen) {
    console.log(instance.model, ...instance.size);
    results.push(checkDesign(instance));
    for (const [variant, property] of Object.entries(instance.variants ?? {}))
      results.push(checkVariant(instance, variant, property, trails));
  }
} catch (error) {
  program.error(`error: ${error instanceof Error ? error.message : String(error)}`);
}
console.log(`${results.filter(Boolean).length} of ${results.length} checks passed`);
process.exitCode = results.every(Boolean) ? 0 : 1;
