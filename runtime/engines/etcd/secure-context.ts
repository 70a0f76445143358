import { readFileSync } from 'node:fs';
import { createSecureContext, type SecureContext } from 'node:tls';
import { BAD_PARAM, messageOf } from '../../../orb/exceptions.js';
import type { TlsFiles } from '../engine-url.js';

export function loadSecureContext(files: TlsFiles): SecureContext {
  const pems = { ca: readPem(files, 'ca'), cert: readPem(files, 'cert'), key: readPem(files, 'key') };
  try {
    return createSecureContext(pems);
  } catch (error) {
    throw new BAD_PARAM(`the engine URL's cert and key cannot be used: ${messageOf(error)}`);
  }
}

/** The path is not quoted, because a key itself may have been given in its place. */
function readPem(files: TlsFiles, name: keyof TlsFiles): string | undefined {
  const path = files[name];
  if (path === undefined) return undefined;
  let text: string;
  try {
    text = readFileSync(path, 'utf8');
  } catch (error) {
    const code = error instanceof Error && 'code' in error ? String(error.code) : 'no reason given';
    throw new BAD_PARAM(`the engine URL's ${name} file cannot be read: ${code}`);
  }
  if (!text.includes('-----BEGIN ')) throw new BAD_PARAM(`the engine URL's ${name} file is not in PEM form`);
  return text;
}
