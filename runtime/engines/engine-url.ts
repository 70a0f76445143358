import { BAD_PARAM } from '../../orb/exceptions.js';
import { isAddress, parseAddress, type Address } from '../../orb/wire/address.js';

const SCHEMES = {
  etcd: { port: 2379, parameters: ['liveness', 'tls', 'ca', 'cert', 'key'] },
  zookeeper: { port: 2181, parameters: ['liveness'] },
};
const DEFAULT_PREFIX = '/objectgroup';
const LIVENESS_SECONDS = { least: 2, usual: 10, most: 3600 };
const FORM = /^(?<scheme>[^:/]*):\/\/(?:(?<login>[^/?#]*)@)?(?<hosts>[^/?#]*)(?<path>[^?#]*)(?:\?(?<query>[^#]*))?$/;

export interface Login {
  readonly user: string;
  /** A function, so that printing an object that holds the login does not show the password. */
  readonly password: () => string;
}

/** Paths of PEM files. */
export interface TlsFiles {
  readonly ca: string | undefined;
  readonly cert: string | undefined;
  readonly key: string | undefined;
}

export interface EngineUrl {
  readonly scheme: keyof typeof SCHEMES;
  readonly endpoints: readonly Address[];
  /** Starts with a slash, and does not end with one. */
  readonly prefix: string;
  readonly login: Login | undefined;
  readonly tls: TlsFiles | undefined;
  readonly livenessMs: number;
  readonly label: string;
}

/** No message quotes the URL: in a malformed one, any part may be a piece of the password. */
export function parseEngineUrl(url: string): EngineUrl {
  const { scheme, login, hosts = '', path = '', query = '' } = FORM.exec(url)?.groups ?? {};
  if (url.includes('#') || (scheme !== undefined && (path + query).includes('@'))) {
    throw refusal("must percent-encode '/', '?' and '#' in a user or password, and '@' and '#' in a file name");
  }
  if (scheme !== 'etcd' && scheme !== 'zookeeper') {
    throw refusal('must be etcd://HOST:PORT,.../PREFIX or zookeeper://HOST:PORT,.../PREFIX');
  }
  const parameters = parseQuery(query, SCHEMES[scheme].parameters);
  const prefix = parsePrefix(path);
  return {
    scheme,
    endpoints: hosts.split(',').map((host, index) => parseEndpoint(host, index, SCHEMES[scheme].port)),
    prefix,
    login: login === undefined ? undefined : parseLogin(login),
    tls: parseTls(parameters),
    livenessMs: parseLiveness(parameters.get('liveness')) * 1000,
    label: `${scheme}://${hosts}${prefix}`,
  };
}

function refusal(problem: string): BAD_PARAM {
  return new BAD_PARAM(`the engine URL ${problem}`);
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw refusal("has a bad percent escape; write '%' itself as %25");
  }
}

function splitAt(separator: string, text: string): [string, string] {
  const [head = '', ...rest] = text.split(separator);
  return [decode(head), decode(rest.join(separator))];
}

function parseEndpoint(text: string, index: number, defaultPort: number): Address {
  const address = [text, `${text}:${defaultPort}`].find(isAddress);
  const endpoint = address === undefined ? undefined : parseAddress(address);
  if (!endpoint?.port) throw refusal(`must have HOST or HOST:PORT as endpoint ${index + 1}`);
  return endpoint;
}

function parsePrefix(path: string): string {
  const prefix = path.replace(/\/$/, '') || DEFAULT_PREFIX;
  if (/^(\/[\w-][\w.-]*)+$/.test(prefix)) return prefix;
  throw refusal("must have a prefix like /shop/prod, whose parts are letters, digits, '_', '-' and inner dots");
}

function parseLogin(text: string): Login {
  const [user, password] = splitAt(':', text);
  if (!user || !password) throw refusal("must have both USER:PASSWORD before '@'");
  return { user, password: () => password };
}

function parseQuery(query: string, known: readonly string[]): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const pair of query.split('&').filter(Boolean)) {
    const [name, value] = splitAt('=', pair);
    if (!known.includes(name)) throw refusal(`has an unknown parameter; this engine takes only: ${known.join(', ')}`);
    if (parameters.has(name)) throw refusal(`gives ${name} twice`);
    if (!value) throw refusal(`gives no value for ${name}`);
    parameters.set(name, value);
  }
  return parameters;
}

function parseLiveness(text: string | undefined): number {
  const { least, usual, most } = LIVENESS_SECONDS;
  const seconds = Number(text ?? usual);
  if (Number.isInteger(seconds) && seconds >= least && seconds <= most) return seconds;
  throw refusal(`must give liveness in whole seconds, from ${least} to ${most}`);
}

function parseTls(parameters: ReadonlyMap<string, string>): TlsFiles | undefined {
  const [tls, ca, cert, key] = ['tls', 'ca', 'cert', 'key'].map((name) => parameters.get(name));
  if (tls !== undefined && tls !== 'true') throw refusal('must say tls=true, or leave tls out');
  if ((cert === undefined) !== (key === undefined)) throw refusal('must give cert and key together');
  return (tls ?? ca ?? cert) === undefined ? undefined : { ca, cert, key };
}
