import type { PeerCertificate } from 'node:tls';

/** Who is at the other end of a link, by a certificate that the authority signed. */
export interface Principal {
  /** The subject's common name. Empty unless it has exactly one. */
  readonly name: string;
  /** As OpenSSL prints them: `DNS:app-1.example.com`, `IP Address:10.0.0.1`, `URI:spiffe://example.com/app`. */
  readonly altNames: readonly string[];
  /** The certificate's SHA-256, in lower-case hex. */
  readonly fingerprint: string;
  /** The certificate names a host and is valid for a server, as a member's must be. */
  readonly server: boolean;
}

const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
const SEAL_LENGTH = 24;

export function principalOf(certificate: PeerCertificate): Principal {
  // Node leaves out an empty subject, and gives an array for a repeated attribute.
  const name: unknown = Reflect.get(Object(certificate.subject), 'CN');
  // Node escapes a comma inside a name.
  const altNames = Object.freeze(certificate.subjectaltname?.split(', ') ?? []);
  const namesHost = altNames.some((altName) => /^(DNS|IP Address):/.test(altName));
  return Object.freeze({
    name: typeof name === 'string' ? name : '',
    altNames,
    fingerprint: certificate.fingerprint256.replaceAll(':', '').toLowerCase(),
    server: namesHost && (certificate.ext_key_usage?.includes(SERVER_AUTH) ?? true),
  });
}

/** The principal that made a call to a gRPC server. */
export function callerOf(call: { getAuthContext(): { sslPeerCertificate?: PeerCertificate } }): Principal | undefined {
  const certificate = call.getAuthContext().sslPeerCertificate;
  return certificate && principalOf(certificate);
}

/** The suffix of the id of each process that holds this certificate. No other certificate's holder can use that id. */
export function sealOf(principal: Principal | undefined): string {
  return principal ? `-${principal.fingerprint.slice(0, SEAL_LENGTH)}` : '';
}
