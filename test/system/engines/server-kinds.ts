// How Debian's etcd and ZooKeeper are started, and asked for their role.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

export interface Seat {
  readonly host: string;
  readonly folder: string;
  readonly ports: { readonly client: number; readonly peer: number; readonly spare: number };
}

export interface ServerSettings {
  /** More command-line flags, for etcd or for ZooKeeper's JVM. */
  readonly flags?: readonly string[];
  /** PEM files with which etcd serves TLS and demands client certificates. */
  readonly tls?: { readonly ca: string; readonly cert: string; readonly key: string };
}

const JAR = '/usr/share/java/zookeeper.jar';

const etcd = {
  debianPackage: 'etcd-server',
  installed: () => existsSync('/usr/bin/etcd'),
  command(seat: Seat, seats: readonly Seat[], { flags = [], tls }: ServerSettings) {
    const peerUrl = ({ host, ports }: Seat) => `http://${host}:${ports.peer}`;
    const clientUrl = `${tls ? 'https' : 'http'}://${seat.host}:${seat.ports.client}`;
    return [
      '/usr/bin/etcd',
      `--name=n${seats.indexOf(seat)}`,
      `--data-dir=${join(seat.folder, 'data')}`,
      `--listen-client-urls=${clientUrl}`,
      `--advertise-client-urls=${clientUrl}`,
      `--listen-peer-urls=${peerUrl(seat)}`,
      `--initial-advertise-peer-urls=${peerUrl(seat)}`,
      `--initial-cluster=${seats.map((each, index) => `n${index}=${peerUrl(each)}`).join(',')}`,
      `--listen-metrics-urls=http://${seat.host}:${seat.ports.spare}`,
      ...(tls ? [`--trusted-ca-file=${tls.ca}`, `--cert-file=${tls.cert}`, `--key-file=${tls.key}`] : []),
      ...(tls ? ['--client-cert-auth'] : []),
      ...flags,
    ];
  },
  question: ({ ports }: Seat) => ({ port: ports.spare, text: 'GET /metrics HTTP/1.0\r\n\r\n' }),
  serving: /^etcd_server_has_leader 1/m,
  leading: /^etcd_server_is_leader 1/m,
};

const zookeeper = {
  debianPackage: 'zookeeper',
  installed: () => existsSync(JAR),
  command(seat: Seat, seats: readonly Seat[], { flags = [] }: ServerSettings) {
    const data = join(seat.folder, 'data');
    const config = join(seat.folder, 'zoo.cfg');
    const quorum = seats.length > 1;
    const peers = seats.map(({ host, ports }, index) => `server.${index + 1}=${host}:${ports.peer}:${ports.spare}`);
    const lines = [
      `dataDir=${data}`,
      `clientPortAddress=${seat.host}`,
      `clientPort=${seat.ports.client}`,
      'admin.enableServer=false',
      '4lw.commands.whitelist=srvr',
      'tickTime=250',
      'initLimit=80',
      'syncLimit=12',
      'maxSessionTimeout=120000',
      'maxClientCnxns=0',
      'preAllocSize=1024',
      ...(quorum ? peers : []),
    ];
    mkdirSync(data, { recursive: true });
    writeFileSync(join(data, 'myid'), String(seats.indexOf(seat) + 1));
    writeFileSync(config, lines.join('\n'));
    const small = ['-Xmx192m', '-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-XX:-UsePerfData'];
    const main = `org.apache.zookeeper.server.${quorum ? 'quorum.QuorumPeerMain' : 'ZooKeeperServerMain'}`;
    return ['java', ...small, ...flags, '-Dzookeeper.jmx.log4j.disable=true', '-cp', JAR, main, config];
  },
  question: ({ ports }: Seat) => ({ port: ports.client, text: 'srvr' }),
  serving: /^Mode: /m,
  leading: /^Mode: (leader|standalone)/m,
};

export const kinds = { etcd, zookeeper };
export type EngineKind = keyof typeof kinds;
