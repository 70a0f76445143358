import { crc32 } from 'node:zlib';
import { INV_OBJREF, messageOf } from '../exceptions.js';
import { parseAddress } from '../wire/address.js';
import { list, message, text, type Decoded } from '../wire/message.js';

const profile = message({
  groupId: [1, text],
  /** Repository ids: the group's interface, then its bases. */
  ids: [2, list(text)],
  /** Where members were last seen. */
  addresses: [3, list(text)],
  /** The naming service that follows the group's members, if any does. */
  registry: [4, list(text)],
  /** The group's policy. Only members read it. Empty for the default policy. */
  policy: [5, text],
});

/** Everything that a reference says about its group. */
export type ReferenceProfile = Decoded<typeof profile>;

const VERSION = 1;
const FORM = /^objectgroup:(?<version>\d{1,9}):(?<rest>.*)$/s;

/** `objectgroup:1:BODY:CHECKSUM`, where the body is protobuf in base64url and the checksum is its CRC-32 in hex. */
export function formatReference(value: ReferenceProfile): string {
  const body = Buffer.from(profile.encode(value)).toString('base64url');
  return `objectgroup:${VERSION}:${body}:${checksum(body)}`;
}

export function parseReference(reference: unknown): ReferenceProfile {
  const { version, rest } = (typeof reference === 'string' && FORM.exec(reference.trim())?.groups) || {};
  if (rest === undefined) throw new INV_OBJREF('a reference must be a string that starts with "objectgroup:1:"');
  if (Number(version) !== VERSION) {
    throw new INV_OBJREF(`the reference is of version ${Number(version)}; this release reads version ${VERSION}`);
  }
  const [body = ''] = rest.split(':', 1);
  if (rest !== `${body}:${checksum(body)}`) throw new INV_OBJREF('the reference was cut short or altered');
  try {
    const { groupId, ids, addresses, registry, policy } = profile.decode(Buffer.from(body, 'base64url'));
    for (const address of [...addresses, ...registry]) parseAddress(address);
    return { groupId, ids, addresses, registry, policy };
  } catch (error) {
    throw new INV_OBJREF(`the reference is damaged: ${messageOf(error)}`);
  }
}

function checksum(body: string): string {
  return crc32(body).toString(16).padStart(8, '0');
}
