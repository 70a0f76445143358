import test from 'ava';
import { phoneBookFiles, Project } from '../cli/project.js';

const project = new Project({ ...phoneBookFiles(), 'package.json': '{}' });
test.after.always(() => project.remove());

test('`watch` shows a member being cast out with its source, and coming back', async (t) => {
  await project.startNaming();
  const words = (name, site, ...flags) => ['serve', 'phone-book.ts', '--name', name, '--site', site, ...flags];
  const disk = (site) => project.serving(...words('disks', site));
  const base = (site) => project.serving(...words('base', site, '--services', '--source', 'disks'));
  const [doomed] = await Promise.all([disk('a'), disk('b')]);
  const [a, b] = await Promise.all([base('a'), base('b')]);
  const [lines, json] = [project.objectgroup('watch', 'disks'), project.objectgroup('watch', 'base', '--json')];
  await Promise.all([lines.says(/^view \d+: \S+ \S+\n/), json.says(/\n/)]);

  await doomed.signal('SIGKILL');
  await lines.says(/\nview \d+: \S+\n/);
  await a.says(/this member was cast out .*its site a lost its last member of the source group disks/);
  await disk('a');
  await json.says(/(.*\n){3}/);
  const changes = json.stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  t.deepEqual(
    changes.map(({ view }) => view.members.map(({ site }) => site).sort()),
    [['a', 'b'], ['b'], ['a', 'b']],
  );
  t.like(changes[1], { view: { members: [{ address: b.address }] }, state: null });
});
