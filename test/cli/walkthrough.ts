import { readFileSync } from 'node:fs';
import { vacantAddress } from './project.js';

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
        pids.set(/pid (\d+)/.exec(expected)?.[1], pid);
      } else {
        const { code, stdout, stderr } = await running.ended;
        t.is(code, expected.startsWith('objectgroup: ') ? 1 : 0, `${command}\n${stdout}${stderr}`);
      }
      if (expected !== '' && !expected.includes('…'))
        t.is(steady(running.stdout + running.stderr), steady(expected), command);
    }
  }
}
