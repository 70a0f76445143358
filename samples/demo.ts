import { parseArgs } from 'node:util';
import { Stage } from './stage.js';

const demos = new Map([['directory', () => import('./directory/demo.js')]]);

const { positionals, values } = parseArgs({ allowPositionals: true, options: { engine: { type: 'string' } } });
const [name = 'directory'] = positionals;
const load = demos.get(name);
if (!load) {
  console.error(`There is no demo ${JSON.stringify(name)}. There are: ${[...demos.keys()].join(', ')}`);
  process.exit(2);
}

const stage = new Stage(values.engine);
try {
  stage.narrate(`Compiling samples/${name}/${name}.idl.`);
  await stage.compile(new URL(`${name}/${name}.idl`, import.meta.url));
  await (await load()).default(stage);
  stage.narrate('Every check passed.');
} catch (error) {
  console.error('\nThe demo failed:', error);
  process.exitCode = 1;
} finally {
  await stage.close();
}
