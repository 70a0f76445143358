import { readFileSync } from 'node:fs';
import { COMMAND, Project, vacantAddress } from './project.js';

const DEFAULT_NAMING = '127.0.0.1:2809';
/** Ports and pids differ from run to run. */
const steady = (text) => text.replace(/(127\.0\.0\.1:|pid )\d+/g, '$1N').trim();

/**
 * Does what a page tells its reader to. A code block whose first line is `// NAME` is that file. In a `console` block,
 * each `$` line is run by `start`, and must print the lines that follow it; `…` stands for any output.
 */
export async function follow(t, page, project, start) {
  const naming = await vacantAddress();
  project.env.OBJECTGROUP_NAMING = naming;
  const pids = new Map();
  const started: number[] = [];
  for (const [, language, body] of readFileSync(page, 'utf8').matchAll(/^```(\w+)\n(.*?)^```$/gms)) {
    const [, file] = /^\/\/ (\S+\.\w+)\n/.exec(body) ?? [];
    if (file) project.write({ [file]: body.replaceAll(DEFAULT_NAMING, naming) });
    if (language !== 'console') continue;
    for (const [, line, expected] of body.matchAll(/^\$ (.*)\n((?:[^$].*\n)*)/gm)) {
      const command = line
        .replace(/\s+#.*/, '')
        .replace(/objectgroup naming$/, `$& --listen ${naming}`)
        .replace(/^(kill .*?)(\d+)$/, (_, kill, pid) => kill + pids.get(pid));
      const running = start(command);
      if (/objectgroup (naming|serve)/.test(command)) {
        const [, pid] = await running.says(/^serving .* pid (\d+)\n/m);
        started.push(Number(pid));
        pids.set(/pid (\d+)/.exec(expected)?.[1], pid);
      } else {
        const { code, stdout, stderr } = await running.ended;
        t.is(code, expected.startsWith('objectgroup: ') ? 1 : 0, `${command}\n${stdout}${stderr}`);
      }
      if (expected !== '' && !expected.includes('…'))
        t.is(steady(running.stdout + running.stderr), steady(expected), command);
    }
  }
  return started;
}

/** Follows a page in an empty folder that uses this checkout as its package. `pids` are of the servers that it starts. */
export async function followInCheckout(t, page) {
  const project = new Project({ 'package.json': '{ "type": "module" }' }).link();
  t.teardown(() => project.remove());
  Object.assign(project.env, { NODE: process.execPath, COMMAND, TSX: import.meta.resolve('tsx') });
  // Starting npx would take longer than all the rest.
  const direct = (command) =>
    command.replace('npx objectgroup', '"$NODE" "$COMMAND"').replace('npx tsx', '"$NODE" --import "$TSX"');
  const run = (command) => project.start('sh', '-c', direct(command));
  return { run, pids: await follow(t, page, project, run) };
}
