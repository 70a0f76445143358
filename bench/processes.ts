import { fork, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { GroupPolicy, InitOptions } from '../index.js';
import type { Commands } from './worker.js';

const COMMAND_TIMEOUT_MS = 600_000;

export class Worker {
  readonly child = fork(new URL('worker.js', import.meta.url), { serialization: 'advanced' });

  /** One command at a time. */
  async call<K extends keyof Commands>(
    name: K,
    ...values: Parameters<Commands[K]>
  ): Promise<Awaited<ReturnType<Commands[K]>>> {
    const died = new AbortController();
    const onExit = (): void => died.abort(new Error(`a worker died during ${name}`));
    this.child.once('exit', onExit).send({ name, values });
    const signal = AbortSignal.any([died.signal, AbortSignal.timeout(COMMAND_TIMEOUT_MS)]);
    const [answer] = (await once(this.child, 'message', { signal })) as [
      { value: Awaited<ReturnType<Commands[K]>>; error?: Error },
    ];
    this.child.off('exit', onExit);
    if (answer.error) throw answer.error;
    return answer.value;
  }
}

export interface Group {
  readonly options: InitOptions;
  readonly members: readonly Worker[];
  readonly caller: Worker;
}

/** The processes and folders of one measurement. */
export class Site {
  readonly #children: ChildProcess[] = [];
  readonly #folders: string[] = [];

  static async use<T>(measure: (site: Site) => Promise<T>): Promise<T> {
    const site = new Site();
    const close = (): void => site.#close();
    process.on('exit', close);
    try {
      return await measure(site);
    } finally {
      process.off('exit', close);
      const running = site.#children.filter((child) => child.exitCode === null && child.signalCode === null);
      const exits = running.map((child) => once(child, 'exit'));
      close();
      await Promise.all(exits);
    }
  }

  worker(): Worker {
    const worker = new Worker();
    this.#children.push(worker.child);
    return worker;
  }

  run(command: string, words: readonly string[], output: 'pipe' | 'ignore' = 'ignore'): ChildProcess {
    const child = spawn(command, words, { stdio: ['pipe', output, 'ignore'] });
    this.#children.push(child);
    return child;
  }

  folder(): string {
    const folder = mkdtempSync(join(tmpdir(), 'objectgroup-bench-'));
    this.#folders.push(folder);
    return folder;
  }

  async naming(): Promise<InitOptions> {
    return { naming: await this.worker().call('hostNaming'), engine: '' };
  }

  /** A group named `store`, oldest member first, and a caller that has resolved it. */
  async group(
    size: number,
    setUp: { engine?: string; policy?: GroupPolicy; callers?: number; durable?: boolean } = {},
  ): Promise<Group> {
    const members = Array.from({ length: size }, () => this.worker());
    const caller = this.worker();
    const options = setUp.engine === undefined ? await this.naming() : { engine: setUp.engine };
    for (const member of members)
      await member.call('serve', options, ['store'], {
        ...setUp.policy,
        dataDir: setUp.durable ? this.folder() : undefined,
      });
    await caller.call('connect', options, 'store', setUp.callers ?? 1);
    return { options, members, caller };
  }

  #close(): void {
    for (const child of this.#children) child.kill('SIGKILL');
    for (const folder of this.#folders) rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as { port: number }).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}
