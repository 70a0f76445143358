import { readFileSync } from 'node:fs';
import test from 'ava';
import { generatedFiles } from '../../scripts/generate.js';

test('the committed gen/ folders and tables of feature rules are what `npm run generate` writes', (t) => {
  for (const [path, text] of generatedFiles()) t.is(readFileSync(path, 'utf8'), text, path);
});
