import { X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { principalOf, type Principal } from '../environment/principal.js';
import { BAD_PARAM, messageOf } from '../exceptions.js';
import { checkFlag, checkKeys } from '../object/call-options.js';

/** PEM text. Every link then uses TLS, and only certificates that `ca` signed are trusted. */
export interface TlsOptions {
  readonly ca: string | Uint8Array;
  /**
   * Must be given with `key`. Only a caller may omit both, and only members that set `anonymous` accept that caller.
   */
  readonly cert?: string | Uint8Array;
  readonly key?: string | Uint8Array;
  /** Lets in callers that show no certificate. */
  readonly anonymous?: boolean;
}

export function checkTls(tls: TlsOptions): void {
  checkKeys('tls option', tls, ['ca', 'cert', 'key', 'anonymous']);
  checkFlag('tls.anonymous', tls.anonymous);
  for (const name of (tls.cert ?? tls.key) === undefined ? (['ca'] as const) : (['ca', 'cert', 'key'] as const)) {
    const value: unknown = tls[name];
    const pem = typeof value === 'string' || value instanceof Uint8Array ? Buffer.from(value) : undefined;
    if (!pem?.includes('-----BEGIN ')) throw new BAD_PARAM(`tls.${name} must be the PEM text itself, not a path`);
  }
  try {
    createSecureContext(contextOptionsOf(tls));
    // A context takes any text for its authorities, and then trusts nobody.
    new X509Certificate(tls.ca);
  } catch (error) {
    throw new BAD_PARAM(`the PEM text in tls cannot be used: ${messageOf(error)}`);
  }
}

export function contextOptionsOf({ ca, cert, key }: TlsOptions): SecureContextOptions {
  return { ca: Buffer.from(ca), cert: cert && Buffer.from(cert), key: key && Buffer.from(key), minVersion: 'TLSv1.2' };
}

export function holderOf({ cert }: TlsOptions): Principal | undefined {
  return cert ? principalOf(new X509Certificate(cert).toLegacyObject()) : undefined;
}
