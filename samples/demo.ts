import { existsSync, readdirSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { Stage } from './stage.js';

const here = new URL('.', import.meta.url);
const demos = readdirSync(here).filter((name) => existsSync(new URL(`${name}/demo.ts`, here)));

const { positionals, values } = parseArgs({ allowPositionals: true, options: { engine: { type: 'string' } } });
const [name = 'directory'] = positionals;
if (!demos.includes(name)) {
  console.error(`There is no demo ${JSON.stringify(name)}. There are: ${demos.join(', ')}`);
  process.exit(2);
}

const stage = new Stage(values.engine);
try {
  stage.narrate(`Compiling samples/${name}/${name}.idl.`);
  await stage.compile(new URL(`${name}/${name}.idl`, import.meta.url));
  const demo = (await import(`./${name}/demo.js`)) as { default: (stage: Stage) => Promise<void> };
  await demo.default(stage);
  stage.narrate('Every check passed.');
} catch (error) {
  console.error('\nThe demo failed:', error);
  process.exitCode = 1;
} finally {
  await stage.close();
}
