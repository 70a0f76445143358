import { isIPv4, isIPv6 } from 'node:net';
import { BAD_PARAM } from '../exceptions.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

const FORM = /^(?:\[(?<ipv6>[^\]]+)\]|(?<name>[\w.-]{1,253})):(?<port>\d{1,5})$/;

function read(address: string): Address | undefined {
  const { ipv6, name, port } = FORM.exec(address)?.groups ?? {};
  const host = ipv6 !== undefined && isIPv6(ipv6) ? ipv6 : name;
  return host === undefined || Number(port) > 65535 ? undefined : { host, port: Number(port) };
}

export function isAddress(address: string): boolean {
  return read(address) !== undefined;
}

export function parseAddress(address: string, what = 'an address'): Address {
  const parsed = read(address);
  if (parsed) return parsed;
  throw new BAD_PARAM(`${what} must be HOST:PORT, such as 127.0.0.1:2809, not ${JSON.stringify(address)}`);
}

/** Takes an array, or addresses with commas between. */
export function parseAddresses(addresses: string | readonly string[], what: string): string[] {
  const each = [addresses]
    .flat()
    .join(',')
    .split(',')
    .map((address) => address.trim());
  return each.filter(Boolean).map((address) => formatAddress(parseAddress(address, what)));
}

export function formatAddress({ host, port }: Address): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'));
}

export function isWildcard(host: string): boolean {
  return host === '0.0.0.0' || host === '::';
}
