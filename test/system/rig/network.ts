import { execFileSync, spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { Place } from '../engines/servers.js';

/** `drop` loses packets in silence. `reject` answers them with a reset, as if nothing listened. */
export type CutKind = 'drop' | 'reject';

/** By its path, because npm puts another `nft`, which ava depends on, first in PATH. */
const NFT = '/usr/sbin/nft';

/** Hosts on a bridge. Each is a network namespace, and so is the bridge; none has a route to anywhere else. */
export class Network {
  readonly places: readonly Place[];
  readonly #sweeper: ChildProcess;

  constructor(hosts: number) {
    const hub = `og-rig-${randomBytes(4).toString('hex')}`;
    this.places = Array.from({ length: hosts }, (_, at) => ({ host: `10.77.0.${at + 1}`, namespace: `${hub}-${at}` }));
    const namespaces = [hub, ...this.places.map(({ namespace }) => namespace)];
    // Its input ends however this process does, SIGKILL included.
    const sweep = 'read -r _; for name; do ip netns delete "$name"; done';
    this.#sweeper = spawn('sh', ['-c', sweep, 'sh', ...namespaces], {
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: true,
    });
    try {
      run(
        ['ip', '-batch', '-'],
        namespaces.map((name) => `netns add ${name}`),
      );
      run(['ip', '-n', hub, '-batch', '-'], ['link add hub type bridge', 'link set hub up']);
      this.places.forEach((place, at) => plugIn(place, hub, `port${at}`));
    } catch (error) {
      this.#sweeper.stdin.end();
      throw error;
    }
  }

  /** Cuts one direction: nothing from any of `senders` reaches any of `receivers`. */
  cut(senders: readonly Place[], receivers: readonly Place[], kind: CutKind = 'drop') {
    const hosts = [...new Set(senders.map(({ host }) => host))].join(', ');
    // A reset is let through, or two hosts that reject each other would only drop.
    const action = kind === 'drop' ? 'drop' : 'tcp flags & rst == 0 reject with tcp reset';
    for (const receiver of new Set(receivers))
      firewall(receiver, [`add rule ip rig input ip saddr { ${hosts} } ${action}`]);
  }

  /** Cuts these hosts off from all the others, both ways. */
  isolate(side: readonly Place[], kind: CutKind = 'drop') {
    const others = this.places.filter((place) => !side.includes(place));
    this.cut(side, others, kind);
    this.cut(others, side, kind);
  }

  heal() {
    for (const place of this.places) firewall(place, ['flush chain ip rig input']);
  }

  async close() {
    const swept = once(this.#sweeper, 'exit');
    this.#sweeper.stdin.end();
    await swept;
  }
}

function plugIn(place: Place, hub: string, port: string) {
  const { host, namespace } = place;
  run(
    ['ip', '-n', hub, '-batch', '-'],
    [`link add ${port} type veth peer name eth0 netns ${namespace}`, `link set ${port} master hub up`],
  );
  run(
    ['ip', '-n', namespace, '-batch', '-'],
    [`address add ${host}/24 dev eth0`, 'link set eth0 up', 'link set lo up'],
  );
  firewall(place, ['add table ip rig', 'add chain ip rig input { type filter hook input priority 0; }']);
}

function firewall({ namespace }: Place, lines: string[]) {
  run(['ip', 'netns', 'exec', namespace, NFT, lines.join('; ')]);
}

function run([file, ...args]: string[], lines: string[] = []) {
  try {
    execFileSync(file, args, { input: lines.join('\n'), stdio: 'pipe' });
  } catch (cause) {
    throw new Error(`this test needs root, and apt-get install iproute2 nftables: ${cause.message}`, { cause });
  }
}
