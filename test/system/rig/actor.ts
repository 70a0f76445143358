import { spawn, type ChildProcess } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { InitOptions } from '../../../init/options.js';
import { eventually } from '../engines/eventually.js';
import type { Place } from '../engines/servers.js';
import { readJournal } from './journal.js';

export interface ActorSetting {
  readonly label: string;
  readonly place: Place;
  readonly journal: string;
  readonly init: InitOptions;
  /** Most processes end before V8's optimizer has paid for itself. */
  readonly optimize?: boolean;
  /** The folder of a released commit's build, whose own `program.ts` the process then runs. */
  readonly release?: string;
  readonly report: (event: string) => void;
}

const PROGRAM = fileURLToPath(new URL('program.js', import.meta.url));
const ANSWER_MS = 120_000;

/** One real process, as its test sees it. */
export class Actor {
  readonly label: string;
  readonly place: Place;
  readonly journal: string;
  /** The group that it serves, or has been asked to. */
  serves: string | undefined;
  /** The group that it calls. */
  calls: string | undefined;
  /** Its last words, if it ended unasked. */
  crash: string | undefined;
  alive = true;
  readonly #child: ChildProcess;
  readonly #ended: Promise<void>;
  readonly #report: (event: string) => void;
  readonly #waiting = new Map<number, (answer: object) => void>();
  #asked = 0;

  constructor({ place, report, optimize, release, ...setting }: ActorSetting) {
    this.label = setting.label;
    this.place = place;
    this.journal = setting.journal;
    this.#report = report;
    writeFileSync(this.journal, '');
    const program = release ? `${release}/dist/test/system/rig/program.js` : PROGRAM;
    // Each of these replaces itself with the next, so signals reach Node. The kernel ends it if the test is killed.
    const [file, ...args] = [
      ...(place.namespace ? ['ip', 'netns', 'exec', place.namespace] : []),
      ...['setpriv', '--pdeathsig', 'KILL'],
      ...[process.execPath, '--expose-gc', optimize ? '--opt' : '--no-opt', program, JSON.stringify(setting)],
    ];
    this.#child = spawn(file, args, { stdio: ['ignore', 'ignore', 'pipe', 'ipc'], serialization: 'advanced' });
    let output = '';
    const keep = (text) => (output = (output + text).slice(-4000));
    this.#child.stderr.on('data', keep);
    this.#child.on('error', keep);
    this.#child.on('message', (answer) => this.#waiting.get(answer.id)?.(answer));
    this.#ended = new Promise((resolve) => this.#child.on('close', resolve)).then((code) => {
      if (this.alive) this.crash = `${this.label} ended by itself (${code ?? this.#child.signalCode}): ${output}`;
      this.alive = false;
      const error = { message: this.crash ?? `${this.label} was killed` };
      for (const answer of this.#waiting.values()) answer({ error });
    });
  }

  /** Runs one of the commands of `program.ts` in the process. */
  ask(command: string, ...args: unknown[]) {
    if (!this.alive) return Promise.reject(new Error(this.crash ?? `${this.label} was killed`));
    const id = ++this.#asked;
    const asked = new Promise((resolve, reject) => {
      const answer = ({ value, error }) => {
        clearTimeout(timer);
        this.#waiting.delete(id);
        if (error) reject(Object.assign(new Error(), error));
        else resolve(value);
      };
      const timer = setTimeout(answer, ANSWER_MS, { error: { message: `${this.label} did not answer ${command}` } });
      this.#waiting.set(id, answer);
      this.#child.send({ id, command, args });
    });
    // A test that fails early never awaits what it had begun, and that must not hide its failure.
    asked.catch(() => {});
    return asked;
  }

  /** What its servant has recorded so far. */
  events(kind: 'ran' | 'view' | 'restored') {
    return readJournal(this.journal).flatMap(({ event }) => (event?.kind === kind ? [event] : []));
  }

  logged(pattern: RegExp) {
    return readJournal(this.journal).some(({ kind, text }) => kind === 'log' && pattern.test(text));
  }

  async untilHeld() {
    await eventually(`${this.label} has come to its gate`, async () => (await this.ask('status')).heldAt);
  }

  async kill() {
    if (this.alive) this.#signal('SIGKILL');
    this.alive = false;
    await this.#ended;
  }

  pause() {
    this.#signal('SIGSTOP');
  }

  resume() {
    this.#signal('SIGCONT');
  }

  async leave() {
    this.#report('leaves');
    await this.ask('leave');
    this.serves = undefined;
  }

  #signal(signal: NodeJS.Signals) {
    this.#report(signal);
    this.#child.kill(signal);
  }
}
