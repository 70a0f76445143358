import type { Registry, RegistryContentType } from 'prom-client';
import type { Logger } from '../orb/environment/environment.js';
import { BAD_PARAM } from '../orb/exceptions.js';
import { checkDuration, checkFlag, checkKeys } from '../orb/object/call-options.js';
import { checkInterceptors, type Interceptors } from '../orb/object/interceptors.js';
import { checkLabel } from '../orb/object/labels.js';
import { checkTls, type TlsOptions } from '../orb/transport/tls-options.js';
import { isLoopback, isWildcard, parseAddress, parseAddresses } from '../orb/wire/address.js';
import { settleQos, type DetectorOptions, type Qos } from '../runtime/features/relay/qos.js';
import { checkLayers, type OwnLayers } from '../runtime/gcs/layers/catalogue.js';
import { DEFAULT_FAILURE_TIMEOUT_MS, MAX_FAILURE_TIMEOUT_MS } from '../runtime/gcs/timing.js';
import type { Authorize } from '../runtime/security/permissions.js';

export interface InitOptions {
  /** `HOST:PORT` to listen on once a servant joins. `127.0.0.1:0` by default. */
  readonly listen?: string;
  /**
   * `HOST:PORT` at which other processes reach this one, if not `listen`. Port 0 means the port that is listened on.
   */
  readonly advertise?: string;
  /** The naming service: `HOST:PORT`, or several in an array or with commas between. OBJECTGROUP_NAMING by default. */
  readonly naming?: string | readonly string[];
  /**
   * The URL of the engine that decides views, and that then also holds the names. OBJECTGROUP_ENGINE by default.
   * Without an engine, the members decide views among themselves.
   */
  readonly engine?: string;
  readonly tls?: TlsOptions;
  /** Decides what each peer may do here. Needs `tls`. By default a server certificate may do everything, and others only call. */
  readonly authorize?: Authorize;
  /** Allows listening beyond loopback without `tls`. Anyone who can reach the port can then call, join and destroy. */
  readonly insecure?: boolean;
  /** Layers that a policy's `stack` may name, beside the built-in ones. */
  readonly layers?: OwnLayers;
  /** A pino logger, or anything with its four methods. By default, warnings go to standard error. */
  readonly logger?: Logger;
  /** Prometheus metrics: the `HOST:PORT` to serve them on, or a prom-client registry to put them in. */
  readonly metrics?: string | Registry<RegistryContentType>;
  /** Functions that run around each call that this ORB makes, and each that its servants run. */
  readonly interceptors?: Interceptors;
  /** A member that is silent for this long is excluded. 2,000 by default. */
  readonly failureTimeoutMs?: number;
  /** Measures the links to other members, relays around a bad link, and excludes a member whose links are all bad. */
  readonly detector?: boolean | DetectorOptions;
  /** The part of the network that this process is in, such as a data centre. OBJECTGROUP_ZONE by default. */
  readonly zone?: string;
  /**
   * The host of this process, for source and target groups. OBJECTGROUP_SITE by default, or else its address's host.
   */
  readonly site?: string;
}

export interface ResolvedOptions {
  readonly listen: string;
  readonly advertise: string | undefined;
  readonly naming: readonly string[];
  readonly layers?: OwnLayers | undefined;
  readonly failureTimeoutMs: number;
  readonly qos?: Qos | undefined;
  readonly engine?: string;
  readonly authorize?: Authorize;
  readonly zone?: string | undefined;
  readonly site?: string | undefined;
}

const NEEDS_TLS = 'needs the `tls` option. To run without encryption, set `insecure: true` (or pass --insecure)';

const OPTIONS = [
  'listen',
  'advertise',
  'naming',
  'engine',
  'tls',
  'authorize',
  'insecure',
  'layers',
  'logger',
  'interceptors',
  'metrics',
  'failureTimeoutMs',
  'detector',
  'zone',
  'site',
];

export function resolveOptions(options: InitOptions, variables: NodeJS.ProcessEnv): ResolvedOptions {
  checkKeys('init option', options, OPTIONS);
  const { listen = '127.0.0.1:0', advertise, tls, insecure, failureTimeoutMs = DEFAULT_FAILURE_TIMEOUT_MS } = options;
  const { naming = variables.OBJECTGROUP_NAMING ?? [], engine = variables.OBJECTGROUP_ENGINE } = options;
  checkDuration('failureTimeoutMs', failureTimeoutMs, 80, MAX_FAILURE_TIMEOUT_MS);

  checkFlag('insecure', insecure);
  const { zone = variables.OBJECTGROUP_ZONE === '' ? undefined : variables.OBJECTGROUP_ZONE } = options;
  checkLabel('zone', zone);
  const { site = variables.OBJECTGROUP_SITE === '' ? undefined : variables.OBJECTGROUP_SITE } = options;
  checkLabel('site', site);
  if (options.layers !== undefined) checkLayers(options.layers);
  if (tls !== undefined) checkTls(tls);
  if (options.authorize !== undefined && (typeof options.authorize !== 'function' || !tls))
    throw new BAD_PARAM(
      'authorize must be a function, and needs tls, because peers are identified by their certificates',
    );
  if (options.logger !== undefined) checkLogger(options.logger);
  if (options.metrics !== undefined) checkMetrics(options.metrics, tls !== undefined || insecure === true);
  if (options.interceptors !== undefined) checkInterceptors(options.interceptors);

  const { host } = parseAddress(listen, 'listen');
  if (!isLoopback(host) && !tls && insecure !== true) {
    throw new BAD_PARAM(`listening on ${listen}, beyond loopback, ${NEEDS_TLS}`);
  }
  if (isWildcard(parseAddress(advertise ?? listen, 'advertise').host)) {
    throw new BAD_PARAM(
      `other processes cannot reach ${advertise ?? listen}: set advertise to this host's own address`,
    );
  }
  return {
    listen,
    advertise,
    layers: options.layers,
    naming: parseAddresses(naming, 'naming'),
    failureTimeoutMs,
    qos: settleQos(options.detector, failureTimeoutMs),
    authorize: options.authorize,
    zone,
    site,
    engine: engine === '' ? undefined : engine,
  };
}

function checkMetrics(metrics: unknown, mayBeExposed: boolean): void {
  if (typeof Reflect.get(Object(metrics), 'registerMetric') === 'function') return;
  if (typeof metrics !== 'string') throw new BAD_PARAM('metrics must be HOST:PORT, or a Registry of prom-client');
  if (!isLoopback(parseAddress(metrics, 'metrics').host) && !mayBeExposed)
    throw new BAD_PARAM(`serving metrics on ${metrics}, beyond loopback, ${NEEDS_TLS}`);
}

function checkLogger(logger: unknown): void {
  const levels = ['debug', 'info', 'warn', 'error'];
  if (levels.every((level) => typeof Reflect.get(Object(logger), level) === 'function')) return;
  throw new BAD_PARAM(`logger must have the methods ${levels.join(', ')}`);
}
