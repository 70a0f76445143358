// Given a released commit and a path, writes that commit's golden file there. Every byte comes from that commit's own code.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatEntry, toHex } from './golden-file.js';
import { openInternals } from './internals.js';
import { PINNED_VALUES } from './pinned-values.js';
import { recordFolders } from './record-folders.js';
import { buildRelease } from './releases.js';
import { fieldsOf, samplesOf, shapeOf, type Declarations } from './sample-values.js';

const [commit, output] = process.argv.slice(2);
const dist = join(buildRelease(commit), 'dist');
const find = openInternals(dist);
const declarations = await watchDeclarations();
const recorded = new Set();
const entries = [];

for (const { path, source } of modulesWithMessages()) {
  await find(`${path}#$evaluate`);
  for (const [, name] of source.matchAll(/^(?:export )?const (\w+) = (?:frames|message)\(/gm)) {
    const location = `${path}#${name}`;
    const codec = await find(location);
    for (const value of valuesOf(codec)) entries.push({ codec: location, hex: toHex(codec.encode(value)), value });
    markRecorded(codec);
  }
}
for (const [pinned, compute] of Object.entries(PINNED_VALUES)) entries.push({ pinned, value: await compute(find) });
entries.push(...(await recordFolders(find)));

for (const [codec, { name, args }] of declarations) {
  if ((name === 'frames' || name === 'message') && !recorded.has(codec))
    throw new Error(`the ${name}() with the keys ${Object.keys(args[0]).join(', ')} has no golden bytes`);
}
writeFileSync(output, entries.map((entry) => `${formatEntry(entry)}\n`).join(''));

/** Notes the arguments of every declaration that the release makes from now on. */
async function watchDeclarations(): Promise<Declarations> {
  const seen = new Map();
  const evaluate = await find('orb/link/message#$evaluate');
  for (const name of ['text', 'address', 'bytes', 'flag', 'small', 'real', 'count']) seen.set(evaluate(name), { name });
  for (const name of ['frames', 'message', 'list', 'oneOf', 'optional']) {
    if (evaluate(`typeof ${name}`) === 'undefined') continue;
    const declare = evaluate(name);
    evaluate(`(replacement) => { ${name} = replacement; }`)((...args) => {
      const declared = declare(...args);
      seen.set(declared, { name, args });
      return declared;
    });
  }
  return seen;
}

function modulesWithMessages() {
  return readdirSync(dist, { recursive: true })
    .filter((file) => file.endsWith('.js') && !file.startsWith('test/'))
    .sort()
    .map((file) => ({ path: file.slice(0, -'.js'.length), source: readFileSync(join(dist, file), 'utf8') }))
    .filter(({ source }) => /^import .*\b(frames|message)\b.* from '[^']*message\.js'/m.test(source));
}

function valuesOf(codec) {
  const { name, args } = declarations.get(codec);
  if (name === 'message') return samplesOf(args[0], declarations);
  return Object.entries(args[0]).flatMap(([kind, declared]) =>
    samplesOf(shapeOf(declared), declarations).map((value) => ({ kind, ...value })),
  );
}

/** A message that is nested in a recorded one is recorded with it. */
function markRecorded(declared) {
  recorded.add(declared);
  const { name, args } = declarations.get(declared);
  if (name === 'list' || name === 'optional') markRecorded(args[0]);
  const shapes = name === 'frames' ? Object.values(args[0]).map(shapeOf) : name === 'message' ? [args[0]] : [];
  for (const [, field] of shapes.flatMap(fieldsOf)) markRecorded(field);
}
