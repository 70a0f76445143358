import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { freePorts, type Site } from './processes.js';

// Debian's etcd, ZooKeeper and JGroups. Each function gives undefined if its package is not installed.

const ETCD = '/usr/bin/etcd';
const ZOOKEEPER = '/usr/share/java/zookeeper.jar';
const JGROUPS = '/usr/share/java/jgroups.jar';
const START_MS = 30_000;

/** Returns the address of the leader. */
export async function startEtcd(site: Site, nodes: number): Promise<string | undefined> {
  if (!existsSync(ETCD)) return undefined;
  const urls = (await freePorts(nodes * 2)).map((port) => `http://127.0.0.1:${port}`);
  const [clients, peers] = [urls.slice(0, nodes), urls.slice(nodes)];
  const cluster = peers.map((peer, index) => `n${index}=${peer}`).join();
  clients.forEach((client, index) => {
    const flags = {
      name: `n${index}`,
      'data-dir': site.folder(),
      'initial-cluster': cluster,
      'listen-client-urls': client,
      'advertise-client-urls': client,
      'listen-peer-urls': peers[index] ?? '',
      'initial-advertise-peer-urls': peers[index] ?? '',
    };
    site.run(
      ETCD,
      Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`),
    );
  });
  for (const end = Date.now() + START_MS; Date.now() < end;) {
    await sleep(100);
    for (const client of clients) {
      // Node 20 can lose a signal once the headers have come, so the deadline is our own.
      const asking = fetch(`${client}/metrics`).then((reply) => reply.text());
      const metrics = await Promise.race([asking.catch(String), sleep(1000, '')]);
      if (metrics.includes('\netcd_server_is_leader 1')) return new URL(client).host;
    }
  }
  throw new Error('etcd elected no leader');
}

/** Returns its address. Our driver waits for it to come up. */
export async function startZooKeeper(site: Site): Promise<string | undefined> {
  if (!existsSync(ZOOKEEPER)) return undefined;
  const [port = 0] = await freePorts(1);
  const folder = site.folder();
  const config = `dataDir=${folder}\nclientPortAddress=127.0.0.1\nclientPort=${port}\nadmin.enableServer=false\n`;
  await writeFile(`${folder}/zoo.cfg`, config);
  site.run('java', ['-cp', ZOOKEEPER, 'org.apache.zookeeper.server.ZooKeeperServerMain', `${folder}/zoo.cfg`]);
  return `127.0.0.1:${port}`;
}

/** Three members and a caller, which JGroups needs to be a member too. Returns a way to put one request to the caller. */
export async function startJGroups(site: Site): Promise<((request: string) => Promise<number>) | undefined> {
  const classes = site.folder();
  const source = fileURLToPath(new URL('../../bench/jgroups/Store.java', import.meta.url));
  if (!existsSync(JGROUPS)) return undefined;
  try {
    await promisify(execFile)('javac', ['-cp', JGROUPS, '-d', classes, source]);
  } catch (error) {
    if (error instanceof Error && 'code' in error && error.code === 'ENOENT') return undefined;
    throw error;
  }
  const ports = await freePorts(4);
  let ask: ((request: string) => Promise<number>) | undefined;
  for (const port of ports) {
    const words = [
      '-Djava.net.preferIPv4Stack=true',
      '-cp',
      `${JGROUPS}:${classes}`,
      'Store',
      `${port}`,
      `${ports[0] ?? 0}`,
    ];
    const { stdin, stdout } = site.run('java', words, 'pipe');
    if (!stdin || !stdout) throw new Error('java has no pipes');
    const lines = createInterface({ input: stdout, signal: AbortSignal.timeout(1_800_000) })[Symbol.asyncIterator]();
    ask = async (request) => {
      stdin.write(`${request}\n`);
      for (let line = await lines.next(); !line.done; line = await lines.next()) {
        if (line.value.startsWith('= ')) return Number(line.value.slice(2));
      }
      throw new Error(`JGroups failed at "${request}"`);
    };
    await ask('members 0');
  }
  if ((await ask?.('members 0')) !== ports.length) throw new Error('the JGroups processes did not form one group');
  return ask;
}
