import type { Metadata } from '@grpc/grpc-js';
import { BAD_PARAM } from '../orb/exceptions.js';
import { MAX_KEY_LENGTH } from '../orb/limits.js';
import { ALL, checkKeys, MAJORITY, ONE, type CallStyle } from '../orb/object/call-options.js';
import { amend, NO_METADATA, type Metadata as Carried } from '../orb/object/metadata.js';

// Clients in other languages spell these names out, so none may ever change.
const PREFIX = 'objectgroup-';
export const GROUP = 'objectgroup-group';
const STYLE = 'objectgroup-style';
const KEY = 'objectgroup-idempotency-key';
const LOCAL = 'objectgroup-local';
/**
 * Keys that are not forwarded: those for this hop only, binary ones, and credentials, which every replica would get.
 */
const NOT_CARRIED = /^(objectgroup-|grpc-|:)|-bin$|^(user-agent|(proxy-)?authorization|cookie)$/;

/** What a gRPC client asks for beyond the operation and its arguments. */
export interface CallMetadata {
  /** A name or an id. */
  readonly group: string | undefined;
  readonly style: CallStyle;
  readonly key: string | undefined;
  readonly local: boolean;
  /** The remaining metadata, which is forwarded with the call. */
  readonly metadata: Carried;
}

/** Throws BAD_PARAM, also for a name that we do not know: a misspelt key would let a retry run twice. */
export function readMetadata(metadata: Metadata): CallMetadata {
  const entries = Object.entries(metadata.getMap()).filter(([name]) => name.startsWith(PREFIX));
  const given = Object.fromEntries(entries.map(([name, value]) => [name, value.toString()]));
  checkKeys('metadata name', given, [GROUP, STYLE, KEY, LOCAL]);
  const { [GROUP]: group, [STYLE]: style = ONE, [KEY]: key, [LOCAL]: local = 'false' } = given;
  if (key === '' || (key?.length ?? 0) > MAX_KEY_LENGTH) {
    throw new BAD_PARAM(`${KEY} must have from 1 to ${MAX_KEY_LENGTH} characters`);
  }
  if (local !== 'true' && local !== 'false') throw wrong(LOCAL, 'true or false', local);
  return {
    group: group === undefined ? undefined : readGroup(group),
    style: readStyle(style),
    key,
    local: local === 'true',
    metadata: readCarried(metadata),
  };
}

function readCarried(metadata: Metadata): Carried {
  const names = Object.keys(metadata.getMap()).filter((name) => !NOT_CARRIED.test(name));
  return amend(NO_METADATA, Object.fromEntries(names.map((name) => [name, metadata.get(name).join(',')])));
}

function readStyle(text: string): CallStyle {
  const word = text.toLowerCase();
  if (word === ONE || word === MAJORITY || word === ALL) return word;
  if (!/^[1-9]\d{0,8}$/.test(text)) throw wrong(STYLE, 'one, majority, all or a whole number from 1', text);
  return Number(text);
}

/** Metadata is ASCII, and a group's name need not be. */
function readGroup(text: string): string {
  try {
    if (text !== '') return decodeURIComponent(text);
  } catch {
    // Reported below, with the empty name.
  }
  throw wrong(GROUP, "a group's name or id, percent-encoded", text);
}

function wrong(name: string, wanted: string, text: string): BAD_PARAM {
  return new BAD_PARAM(`${name} must be ${wanted}, not ${JSON.stringify(text)}`);
}
