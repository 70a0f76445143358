import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';

const INDEX = join('docs', 'README.md');
const manual = readdirSync('docs', { recursive: true, encoding: 'utf8' })
  .filter((path) => path.endsWith('.md'))
  .map((path) => join('docs', path));

const proseOf = (page) => readFileSync(page, 'utf8').replace(/^```.*?^```$/gms, '');

/** The anchors that GitHub gives to a page's headings. */
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

const relativeLinksOf = (page) =>
  [...proseOf(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].map(([text, path, anchor]) => ({
    text,
    file: path === '' ? page : join(dirname(page), path),
    anchor,
  }));

test('every relative link in the README and the manual leads to a file, and to a heading if it names one', (t) => {
  const links = ['README.md', ...manual].flatMap((page) => relativeLinksOf(page).map((link) => ({ page, ...link })));
  const broken = links.filter(({ file, anchor }) => !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor)));
  t.true(links.some(({ anchor }) => anchor));
  t.deepEqual(
    broken.map(({ page, text }) => `${page}: ${text}`),
    [],
  );
});

test('the index links to every page of the manual', (t) => {
  const listed = new Set([INDEX, ...relativeLinksOf(INDEX).map(({ file }) => file)]);
  t.deepEqual(
    manual.filter((page) => !listed.has(page)),
    [],
  );
});
