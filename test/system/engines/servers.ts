import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from './eventually.js';
import { kinds, type EngineKind, type Seat, type ServerSettings } from './server-kinds.js';

export interface Place {
  readonly host: string;
  readonly namespace?: string;
}

export interface ClusterOptions extends ServerSettings {
  readonly size?: number;
  /** One server in each; without them, `size` servers on loopback. */
  readonly places?: readonly Place[];
}

/** One process of etcd or ZooKeeper. Its folder and ports outlast a restart. */
export class Server {
  #process: ChildProcess | undefined;
  #output = '';

  constructor(
    readonly kind: EngineKind,
    readonly seat: Seat & Place,
    readonly command: () => string[],
  ) {}

  get address() {
    return `${this.seat.host}:${this.seat.ports.client}`;
  }

  get running() {
    return this.#process?.exitCode === null && this.#process.signalCode === null;
  }

  start() {
    if (this.running) return;
    // The kernel ends the server even if the test process is killed.
    const [file, ...args] = this.#inPlace(['setpriv', '--pdeathsig', 'KILL', ...this.command()]);
    this.#process = spawn(file, args, { stdio: ['ignore', 'pipe', 'pipe'] });
    const keep = (text) => (this.#output = (this.#output + text).slice(-4000));
    this.#process.on('error', keep);
    this.#process.stdout.on('data', keep);
    this.#process.stderr.on('data', keep);
  }

  async kill() {
    if (!this.running) return;
    this.#process.kill('SIGKILL');
    await once(this.#process, 'exit', { signal: AbortSignal.timeout(30_000) });
  }

  pause() {
    this.#process.kill('SIGSTOP');
  }

  resume() {
    this.#process.kill('SIGCONT');
  }

  /** Kills the server and forgets all that it held. */
  async wipe() {
    await this.kill();
    rmSync(join(this.seat.folder, 'data'), { recursive: true });
  }

  async role(): Promise<'leader' | 'follower' | undefined> {
    if (!this.running) throw new Error(`${this.kind} is not running; its last words were:\n${this.#output}`);
    const { question, serving, leading } = kinds[this.kind];
    const answer = await this.#ask(question(this.seat), 2000);
    if (!serving.test(answer)) return undefined;
    return leading.test(answer) ? 'leader' : 'follower';
  }

  /** Calls etcd's JSON gateway, as an operator would. */
  async post(path: string, body: object = {}, token?: string) {
    const json = JSON.stringify(body);
    const login = token ? `Authorization: ${token}\r\n` : '';
    const text = `POST /v3/${path} HTTP/1.0\r\n${login}Content-Length: ${json.length}\r\n\r\n${json}`;
    const answer = await this.#ask({ port: this.seat.ports.client, text }, 30_000);
    if (!answer.includes(' 200 OK')) throw new Error(`etcd refused ${path}: ${answer}`);
    return JSON.parse(answer.slice(answer.indexOf('\r\n\r\n')));
  }

  /** A shell does the talking, because only a process in the server's namespace is sure to reach it. */
  #ask({ port, text }, timeout: number): Promise<string> {
    const script = 'exec 3<>"/dev/tcp/$0/$1" && printf %s "$2" >&3 && exec cat <&3';
    // With a socket for its input, which Node's pipes are, bash takes itself for a remote shell and runs ~/.bashrc.
    const [file, ...args] = this.#inPlace(['bash', '--norc', '-c', script, this.seat.host, String(port), text]);
    return new Promise((resolve) => execFile(file, args, { timeout }, (_, answer) => resolve(answer)));
  }

  #inPlace(command: string[]) {
    return this.seat.namespace ? ['ip', 'netns', 'exec', this.seat.namespace, ...command] : command;
  }
}

export class Cluster {
  constructor(
    readonly kind: EngineKind,
    readonly servers: readonly Server[],
  ) {}

  /** Under a prefix that nothing else uses. */
  url(query = '', addresses = this.servers.map(({ address }) => address)) {
    return `${this.kind}://${addresses.join(',')}/test/p${randomInt(2 ** 40)}${query && `?${query}`}`;
  }

  /** Starts the servers that are not running, and waits until all of them serve. */
  async start() {
    for (const server of this.servers) server.start();
    await Promise.all(this.servers.map((server) => eventually(`${this.kind} serves`, () => server.role(), 90_000)));
  }

  async kill() {
    await Promise.all(this.servers.map((server) => server.kill()));
  }

  leader(among = this.servers.filter(({ running }) => running)): Promise<Server> {
    return eventually(`${this.kind} has one leader`, async () => {
      const roles = await Promise.all(among.map((server) => server.role()));
      const leaders = among.filter((_, index) => roles[index] === 'leader');
      return leaders.length === 1 && leaders[0];
    });
  }

  async dispose() {
    await this.kill();
    for (const { seat } of this.servers) rmSync(seat.folder, { recursive: true, force: true });
  }
}

export async function startCluster(kind: EngineKind, options: ClusterOptions = {}): Promise<Cluster> {
  const { installed, debianPackage, command } = kinds[kind];
  if (!installed()) throw new Error(`this test needs a server: apt-get install ${debianPackage}`);
  const seats = [];
  for (const place of options.places ?? Array(options.size ?? 1).fill({ host: '127.0.0.1' }))
    seats.push(await newSeat(kind, place));
  const servers = seats.map((seat) => new Server(kind, seat, () => command(seat, seats, options)));
  const cluster = new Cluster(kind, servers);
  try {
    await cluster.start();
  } catch (error) {
    await cluster.dispose();
    throw error;
  }
  return cluster;
}

/** Runs another etcd process beside a cluster, such as a proxy or a learner, until the test ends. */
export async function startBeside(t, argumentsFor: (seat: Seat) => string[] | Promise<string[]>): Promise<Server> {
  const seat = await newSeat('etcd', { host: '127.0.0.1' });
  const command = ['/usr/bin/etcd', ...(await argumentsFor(seat))];
  const server = new Server('etcd', seat, () => command);
  t.teardown(() => new Cluster('etcd', [server]).dispose());
  server.start();
  return server;
}

async function newSeat(kind: EngineKind, place: Place): Promise<Seat & Place> {
  const ports = { client: await freePort(), peer: await freePort(), spare: await freePort() };
  return { ...place, ports, folder: mkdtempSync(join(tmpdir(), `objectgroup-${kind}-`)) };
}

const handedOut = new Set<number>();

/** Below the kernel's range for outgoing connections, one of which could otherwise take a killed server's port. */
async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(12_000, 32_000);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    const probe = createServer().listen(port, '127.0.0.1');
    const free = await once(probe, 'listening').catch(() => false);
    await new Promise((resolve) => probe.close(resolve));
    if (free) return port;
  }
  throw new Error('found no free port');
}
