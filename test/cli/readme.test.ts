import test from 'ava';
import { COMMAND, Project } from './project.js';
import { follow } from './walkthrough.js';

test("the README's example does what it says", async (t) => {
  const project = new Project({ 'package.json': '{ "type": "module" }' }).link();
  t.teardown(() => project.remove());
  Object.assign(project.env, { NODE: process.execPath, COMMAND, TSX: import.meta.resolve('tsx') });
  // Starting npx would take longer than all the rest.
  const direct = (command) =>
    command.replace('npx objectgroup', '"$NODE" "$COMMAND"').replace('npx tsx', '"$NODE" --import "$TSX"');
  await follow(t, 'README.md', project, (command) => project.start('sh', '-c', direct(command)));
});
