import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { init, type ObjectGroups } from 'objectgroup';

const COMMAND = fileURLToPath(new URL('cli/main.js', import.meta.resolve('objectgroup')));
const LINE_TIMEOUT_MS = 20_000;

/** An `objectgroup` process whose output is part of the demo's. */
export class Actor {
  readonly label: string;
  readonly #child: ChildProcess;
  readonly #lines: string[] = [];
  readonly #exited: Promise<unknown>;
  #onLine: () => void = () => undefined;

  constructor(label: string, words: string[]) {
    this.label = label;
    const child = spawn(process.execPath, [COMMAND, ...words], { stdio: ['ignore', 'pipe', 'pipe'] });
    this.#child = child;
    this.#exited = once(child, 'close').then(() => this.#onLine());
    for (const input of [child.stdout, child.stderr]) {
      createInterface({ input }).on('line', (line) => {
        console.log(`    ${label} | ${line}`);
        this.#lines.push(line);
        this.#onLine();
      });
    }
  }

  /** The first group of the first line, past or future, that matches. */
  async says(pattern: RegExp): Promise<string> {
    const late = AbortSignal.timeout(LINE_TIMEOUT_MS);
    late.addEventListener('abort', () => this.#onLine());
    for (;;) {
      const match = this.#lines.map((line) => pattern.exec(line)).find(Boolean);
      if (match) return match[1] ?? match[0];
      if (late.aborted || this.#child.exitCode !== null) throw new Error(`${this.label} never said ${pattern.source}`);
      await new Promise<void>((resolve) => (this.#onLine = resolve));
    }
  }

  /** The signal is sent before this returns. */
  async kill(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.#exited;
  }
}

/** What the demos share: a naming service, member processes, and the promise to leave none behind. */
export class Stage {
  readonly #actors: Actor[] = [];
  #place: string[] = [];
  #caller: ObjectGroups | undefined;

  constructor() {
    process.on('exit', () => this.#actors.forEach((actor) => void actor.kill()));
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));
  }

  narrate(text: string): void {
    console.log(`\n${text}`);
  }

  report(text: string): void {
    console.log(`  ${text}`);
  }

  async compile(idl: URL): Promise<void> {
    const out = fileURLToPath(new URL('gen', idl));
    await promisify(execFile)(process.execPath, [COMMAND, 'idl', fileURLToPath(idl), '-o', out]);
  }

  /** Starts the naming service, and an ORB in this process that uses it. */
  async open(): Promise<ObjectGroups> {
    const naming = await this.#start('naming', ['naming', '--listen', '127.0.0.1:0']).says(/ at (\S+)/);
    this.#place = ['--naming', naming];
    return (this.#caller = await init({ naming }));
  }

  async serve(label: string, module: URL, name: string): Promise<Actor> {
    const actor = this.#start(label, ['serve', fileURLToPath(module), '--name', name, ...this.#place]);
    await actor.says(/^serving/);
    return actor;
  }

  async close(): Promise<void> {
    await this.#caller?.orb.shutdown();
    await Promise.all(this.#actors.map((actor) => actor.kill()));
  }

  #start(label: string, words: string[]): Actor {
    const actor = new Actor(label, words);
    this.#actors.push(actor);
    return actor;
  }
}
