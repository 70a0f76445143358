import { readFileSync } from 'node:fs';
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { Composition } from '../init/compose.js';
import { LOG_LEVELS, logLevelIn, type LogLevel } from '../init/log-level.js';
import type { InitOptions } from '../init/options.js';
import type { Membership } from '../runtime/member/group-boa.js';
import type { Authorize } from '../runtime/security/permissions.js';
import { loadDefault } from './servant-module.js';
import { exit, say, terminalLogger } from './terminal.js';

export const DEFAULT_NAMING = '127.0.0.1:2809';

/** The flags that say how to reach the others, and how to be reached. */
export interface ConnectionFlags {
  readonly naming?: string;
  readonly engine?: string;
  readonly zone?: string;
  readonly site?: string;
  readonly tlsCa?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsAnonymous?: true;
  readonly authorize?: string;
  readonly listen?: string;
  readonly advertise?: string;
  readonly insecure?: true;
  readonly failureTimeout?: number;
  readonly detector?: true;
  readonly roundTrip?: number;
  readonly omissions?: number;
  readonly debounce?: number;
  readonly verbose?: true;
  readonly data?: string;
  readonly logLevel?: LogLevel;
  readonly logJson?: true;
  readonly metrics?: string;
}

export function milliseconds(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('It must be a whole number of milliseconds.');
  return Number(text);
}

function probes(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('It must be a whole number of probes.');
  return Number(text);
}

/** A part of the QoS turns the detector on. */
function qosFlag(flags: string, description: string, parse: (text: string) => number): Option {
  return new Option(flags, `for the detector: ${description}`).argParser(parse).implies({ detector: true });
}

export function withNamingFlags(command: Command): Command {
  const naming = new Option(
    '--naming <HOST:PORT>',
    `the naming service; several, with commas (default: ${DEFAULT_NAMING})`,
  );
  const engine = new Option(
    '--engine <URL>',
    'etcd://HOST:PORT/PREFIX or zookeeper://HOST:PORT/PREFIX, to decide views and hold the names',
  );
  command.addOption(naming.env('OBJECTGROUP_NAMING')).addOption(engine.env('OBJECTGROUP_ENGINE'));
  return withTlsFlags(withZoneFlag(command));
}

export function withZoneFlag(command: Command): Command {
  return command.option('--zone <NAME>', 'the part of the network that this process is in (env: OBJECTGROUP_ZONE)');
}

export function withTlsFlags(command: Command): Command {
  return command
    .option('--tls-ca <FILE>', "the authority that signs every process's certificate (PEM)")
    .option('--tls-cert <FILE>', "this process's certificate (PEM)")
    .option('--tls-key <FILE>', "this process's private key (PEM)");
}

export function withMemberFlags(command: Command, listen: string): Command {
  return command
    .option('--listen <HOST:PORT>', 'where to listen; port 0 takes a free one', listen)
    .option('--advertise <HOST:PORT>', 'where the others reach this process, if not there')
    .option('--data <DIR>', "keep the state in this folder, which is this member's alone")
    .option('--insecure', 'allow listening beyond loopback without TLS')
    .option('--authorize <MODULE>', 'a file whose default export decides what each peer may do')
    .option('--tls-anonymous', 'let in callers that have no certificate')
    .option('--failure-timeout <MS>', 'exclude a member that is silent for this long (default: 2000)', milliseconds)
    .option('--detector', 'relay round a bad link, and exclude a member whose links are all bad')
    .addOption(qosFlag('--round-trip <MS>', 'the longest round trip of a good link', milliseconds))
    .addOption(qosFlag('--omissions <COUNT>', 'how many of 8 probes may be late or lost', probes))
    .addOption(qosFlag('--debounce <MS>', 'how long a link must stay bad, or good, to count so', milliseconds))
    .option('--metrics <HOST:PORT>', 'serve Prometheus metrics there, at /metrics')
    .addOption(new Option('--log-level <LEVEL>', 'the least that is logged (default: warn)').choices(LOG_LEVELS))
    .option('--log-json', 'log one JSON object a line')
    .option('-v, --verbose', 'say why each view changed');
}

/** The runtime is loaded here, so that `idl` and `--help` do not wait for it. */
export async function connect(
  flags: ConnectionFlags & Pick<InitOptions, 'interceptors' | 'layers'>,
): Promise<Composition> {
  const { listen, advertise, insecure, engine, failureTimeout } = flags;
  const { start, jsonLogger } = await import('../init/start.js');
  const level = flags.logLevel ?? (flags.verbose ? 'info' : logLevelIn(process.env));
  const logger = flags.logJson ? jsonLogger(level) : terminalLogger(level);
  const naming = flags.naming ?? DEFAULT_NAMING;
  return start({
    listen,
    advertise,
    insecure,
    engine,
    naming,
    logger,
    zone: flags.zone,
    site: flags.site,
    metrics: flags.metrics,
    interceptors: flags.interceptors,
    layers: flags.layers,
    tls: readTls(flags),
    authorize: flags.authorize === undefined ? undefined : await loadAuthorize(flags.authorize),
    failureTimeoutMs: failureTimeout,
    detector: flags.detector && {
      roundTripMs: flags.roundTrip,
      omissions: flags.omissions,
      debounceMs: flags.debounce,
    },
  });
}

function readTls({ tlsCa, tlsCert, tlsKey, tlsAnonymous }: ConnectionFlags): InitOptions['tls'] {
  if ((tlsCa ?? tlsCert ?? tlsKey ?? tlsAnonymous) === undefined) return undefined;
  if (tlsCa === undefined) throw new Error('the other TLS options need --tls-ca');
  if ((tlsCert === undefined) !== (tlsKey === undefined))
    throw new Error('--tls-cert and --tls-key must be given together');
  const [cert, key] = [tlsCert, tlsKey].map((file) => (file === undefined ? undefined : readFileSync(file)));
  return { ca: readFileSync(tlsCa), cert, key, anonymous: tlsAnonymous };
}

async function loadAuthorize(file: string): Promise<Authorize> {
  const hook = await loadDefault(file);
  if (typeof hook !== 'function') throw new Error(`${file} must export a function as its default`);
  // The authorizer checks what the hook returns.
  return hook as Authorize;
}

/** Stays a member until SIGINT or SIGTERM, then leaves gracefully. A second signal ends the process at once. */
export async function remain({ orb }: Composition, joining: Promise<Membership>, what: string): Promise<never> {
  const signalled = new Promise<undefined>((resolve) => {
    const signals = ['SIGINT', 'SIGTERM'] as const;
    let firstAt: number | undefined;
    // A terminal's Ctrl-C reaches a process under npm twice: directly, and passed on.
    const onSignal = (): void => {
      firstAt ??= Date.now();
      if (Date.now() - firstAt > 500) process.exit(1);
      resolve(undefined);
    };
    for (const signal of signals) process.on(signal, onSignal);
  });
  const membership = await Promise.race([joining, signalled]);
  if (membership) {
    const { members = [], rank = 0 } = membership.view ?? {};
    // Under npx, the shell knows only the pid of the wrapper.
    say(`serving ${what} at ${members[rank]?.address ?? ''} (rank ${rank} of ${members.length}), pid ${process.pid}`);
    const ended = await Promise.race([membership.ended.then(() => true), signalled]);
    await orb.shutdown();
    if (membership.expelled) say(`expelled from ${what}`);
    else say(ended ? `${what} was destroyed` : `left ${what}`);
  }
  await orb.shutdown();
  return exit(0);
}

export function majorityOption(what: string): Option {
  const meaning = `if this creates ${what}: serve with, and resume from, any majority of N members; needs --data`;
  return new Option('--majority-of <N>', meaning).argParser((text) => {
    if (!/^\d+$/.test(text)) throw new InvalidArgumentError('It must be the number of members, such as 3.');
    return Number(text);
  });
}
