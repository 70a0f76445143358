import { inspect } from 'node:util';
import { isRecord } from '../orb/unknown-values.js';
import { InvalidName, type NameComponent } from './gen/naming.js';

/** `bank/accounts.v2`, or the same as components. A backslash makes the next `/`, `.` or backslash plain text. */
export type Name = string | readonly { readonly id: string; readonly kind?: string }[];

const MAX_NAME_LENGTH = 1024;
/** The bound of `Name` in naming.idl. */
const MAX_COMPONENTS = 64;

export function parseName(name: Name): NameComponent[] {
  if (typeof name !== 'string') return componentsOf(name);
  if (name === '') return [];
  let last = { id: '', kind: '' };
  let part: keyof NameComponent = 'id';
  const components = [last];
  for (const [token] of name.matchAll(/\\[\\./]|./gs)) {
    if (token === '/') {
      components.push((last = { id: '', kind: '' }));
      part = 'id';
    } else if (token === '.' && part === 'id') {
      part = 'kind';
    } else {
      last[part] += token.slice(-1);
    }
  }
  return components;
}

function componentsOf(name: unknown): NameComponent[] {
  const malformed = (): InvalidName =>
    invalidName(`a name must be a string or an array of { id, kind } components, not ${inspect(name)}`);
  if (!Array.isArray(name)) throw malformed();
  return Array.from(name, (component: unknown) => {
    const { id, kind = '' } = isRecord(component) ? component : {};
    if (typeof id !== 'string' || typeof kind !== 'string') throw malformed();
    return { id, kind };
  });
}

export function formatName(name: readonly NameComponent[]): string {
  const format = ({ id, kind }: NameComponent): string =>
    id.replace(/[\\./]/g, '\\$&') + (kind === '' ? '' : `.${kind.replace(/[\\/]/g, '\\$&')}`);
  return name.map(format).join('/');
}

export function checkName(name: readonly NameComponent[], { root }: { root: boolean }): void {
  const text = formatName(name);
  if (name.length === 0 && !root) throw invalidName('the name is empty');
  if (name.some(({ id, kind }) => id + kind === ''))
    throw invalidName(`${JSON.stringify(text)} has an empty component`);
  if (text.length > MAX_NAME_LENGTH) throw invalidName(`a name may have at most ${MAX_NAME_LENGTH} characters`);
  if (name.length > MAX_COMPONENTS) throw invalidName(`a name may have at most ${MAX_COMPONENTS} components`);
  if (/\p{Surrogate}/u.test(text)) throw invalidName(`${JSON.stringify(text)} has a lone surrogate`);
}

function invalidName(message: string): InvalidName {
  return Object.assign(new InvalidName(), { message });
}
