import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { init, type InitOptions, type Logger, type ObjectGroups } from 'objectgroup';

const COMMAND = fileURLToPath(new URL('cli/main.js', import.meta.resolve('objectgroup')));
/** Only against a hang. A process that starts amid a burst of calls, on a busy machine, can need most of a minute. */
export const PATIENCE_MS = 120_000;
const MARGIN_JOBS = 100;

/** An `objectgroup` process whose output is part of the demo's. */
export class Actor {
  readonly label: string;
  readonly #child: ChildProcess;
  readonly #lines: string[] = [];
  readonly #exited: Promise<unknown>;
  /** How the process ended, once all its output has been read. */
  #ending: string | undefined;
  #onLine: () => void = () => undefined;

  constructor(label: string, words: string[]) {
    this.label = label;
    const child = spawn(process.execPath, [COMMAND, ...words], { stdio: ['ignore', 'pipe', 'pipe'] });
    this.#child = child;
    this.#exited = once(child, 'close').then(() => {
      this.#ending = child.signalCode ?? `exit code ${child.exitCode}`;
      this.#onLine();
    });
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
    const late = AbortSignal.timeout(PATIENCE_MS);
    late.addEventListener('abort', () => this.#onLine());
    for (;;) {
      const match = this.#lines.map((line) => pattern.exec(line)).find(Boolean);
      if (match) return match[1] ?? match[0];
      if (this.#ending) throw new Error(`${this.label} ended with ${this.#ending} before it said ${pattern}`);
      if (late.aborted) throw new Error(`${this.label} runs, but has not said ${pattern} in ${PATIENCE_MS} ms`);
      await new Promise<void>((resolve) => (this.#onLine = resolve));
    }
  }

  /** The signal is sent before this returns. */
  async kill(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.#exited;
  }
}

/** Many members in the demo's own process would each warn of the same thing. */
function terseLogger(): Logger {
  const said = new Set<string>();
  const warn = (fields: object, message: string): void => {
    const line = 'reason' in fields ? `${message}: ${String(fields.reason)}` : message;
    if (!said.has(line)) console.log(`    demo | ${line}`);
    said.add(line);
  };
  return { debug: () => undefined, info: () => undefined, warn, error: console.error };
}

/** What the demos share: a naming service, member processes, and the promise to leave none behind. */
export class Stage {
  readonly #actors: Actor[] = [];
  readonly #engine: string | undefined;
  /** An engine outlives the demo, so each run keeps its names in a context of its own. */
  #context = '';
  #place: string[] = [];
  #caller: ObjectGroups | undefined;

  constructor(engine: string | undefined) {
    this.#engine = engine;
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

  /** Starts the naming service, unless an engine holds the names, and an ORB in this process that uses them. */
  async open(options: InitOptions = {}): Promise<ObjectGroups> {
    if (this.#engine !== undefined) {
      // The members inherit it. On their command lines, anybody could read a password in it.
      process.env.OBJECTGROUP_ENGINE = this.#engine;
      this.#context = `demo-${randomUUID().slice(0, 8)}/`;
      this.#caller = await init({ logger: terseLogger(), ...options });
      return { ...this.#caller, naming: this.#caller.naming.context(this.#context.slice(0, -1)) };
    }
    const naming = await this.#start('naming', ['naming', '--listen', '127.0.0.1:0']).says(/ at (\S+)/);
    this.#place = ['--naming', naming];
    return (this.#caller = await init({ logger: terseLogger(), ...options, naming }));
  }

  async serve(label: string, module: URL, name: string, flags: string[] = []): Promise<Actor> {
    const words = ['serve', fileURLToPath(module), '--name', this.#context + name, ...flags, ...this.#place];
    const actor = this.#start(label, words);
    await actor.says(/^serving/);
    return actor;
  }

  /** Repeats each job, side by side, from `margin` jobs before `event` starts until as many after it has ended. */
  async amid(jobs: (() => Promise<unknown>)[], event: () => Promise<unknown>, margin = MARGIN_JOBS): Promise<void> {
    let [done, end] = [0, Infinity];
    let happening: Promise<unknown> | undefined;
    const repeat = async (job: () => Promise<unknown>): Promise<void> => {
      while (done < end) {
        await job();
        if (++done !== margin) continue;
        happening = event();
        void happening.then(
          () => (end = done + margin),
          () => (end = done),
        );
      }
    };
    await Promise.all(jobs.map(repeat));
    await happening;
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
