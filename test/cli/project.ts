import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';

export const COMMAND = resolve('dist/cli/main.js');

const projects = [];
const removeAll = () => projects.forEach((project) => project.remove());
process.once('exit', removeAll);
// The processes are in groups of their own, so they would outlive a test run that is interrupted or times out.
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => {
    removeAll();
    process.kill(process.pid, signal);
  });
}

/** A process, with whatever it starts, and all that it has printed. */
export class Running {
  stdout = '';
  stderr = '';
  readonly pid;
  /** Gives the exit code and the output. */
  readonly ended;
  readonly #child;

  constructor(program, words, options) {
    const child = spawn(program, words, { ...options, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
    this.#child = child;
    this.pid = child.pid;
    for (const stream of ['stdout', 'stderr']) {
      child[stream].setEncoding('utf8').on('data', (text) => {
        this[stream] += text;
        child.emit('output');
      });
    }
    this.ended = once(child, 'close').then(([code]) => ({ code, stdout: this.stdout, stderr: this.stderr }));
  }

  /** The first match, past or future. Throws if the process ends without one. */
  async says(pattern) {
    for (let over = false; ;) {
      const match = pattern.exec(this.stdout + this.stderr);
      if (match) return match;
      if (over) throw new Error(`it ended without saying ${pattern}:\n${this.stdout}${this.stderr}`);
      over = await Promise.race([once(this.#child, 'output').then(() => false), this.ended.then(() => true)]);
    }
  }

  signal(name) {
    this.#child.kill(name);
    return this.ended;
  }

  killGroup() {
    try {
      process.kill(-this.pid, 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
}

/** A user's folder, outside the checkout and with a space in its path. */
export class Project {
  readonly folder = realpathSync(mkdtempSync(join(tmpdir(), 'objectgroup user-')));
  /** What npm passes to its scripts would make a nested npm act on the checkout. */
  readonly env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_(package|lifecycle|config_local)|OBJECTGROUP_)/.test(name)),
  );
  readonly #started = new Set();

  constructor(files = {}) {
    this.write(files);
    projects.push(this);
  }

  write(files) {
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(this.folder, name)), { recursive: true });
      writeFileSync(join(this.folder, name), text);
    }
  }

  /** A quick stand-in for installing the package. */
  link() {
    mkdirSync(join(this.folder, 'node_modules'));
    symlinkSync(resolve('.'), join(this.folder, 'node_modules/objectgroup'));
    return this;
  }

  start(program, ...words) {
    const running = new Running(program, words, { cwd: this.folder, env: this.env });
    this.#started.add(running);
    const forget = () => this.#started.delete(running);
    running.ended.then(forget, forget);
    return running;
  }

  /** Gives the standard output, and throws unless the program succeeds. */
  async run(program, ...words) {
    const { code, stdout, stderr } = await this.start(program, ...words).ended;
    if (code !== 0) throw new Error(`${program} ${words.join(' ')} gave ${code}:\n${stdout}${stderr}`);
    return stdout;
  }

  objectgroup(...words) {
    return this.start(process.execPath, COMMAND, ...words);
  }

  /** Starts `naming` or `serve`, and waits until it serves. */
  serving(...words) {
    return this.untilServing(this.objectgroup(...words));
  }

  async untilServing(running: Running) {
    const [, address] = await running.says(/^serving .* at (\S+).*\n/m);
    return Object.assign(running, { address });
  }

  /** Starts a naming service, which later processes then use. */
  async startNaming(...flags) {
    const naming = await this.serving('naming', '--listen', '127.0.0.1:0', ...flags);
    this.env.OBJECTGROUP_NAMING = naming.address;
    return naming;
  }

  remove() {
    for (const running of this.#started) running.killGroup();
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** The directory sample, as a user would have it after `objectgroup idl`. */
export function phoneBookFiles() {
  const names = ['directory.idl', 'phone-book.ts', 'gen/directory.ts'];
  return Object.fromEntries(names.map((name) => [name, readFileSync(`samples/directory/${name}`, 'utf8')]));
}

/** An address on which nothing listens. */
export async function vacantAddress() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return `127.0.0.1:${port}`;
}
