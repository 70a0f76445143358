import { inspect } from 'node:util';
import { InvalidName, type NameComponent } from './gen/naming.js';

/** `bank/accounts.v2`, or the same as components. A backslash makes the next `/`, `.` or backslash plain text. */
export type Name = string | readonly { readonly id: string; readonly kind?: string }[];

const MAX_NAME_LENGTH = 1024;

export function parseName(name: Name): NameComponent[] {
  if (typeof name !== 'string') {
    if (!Array.isArray(name))
      throw invalidName(`a name must be a string or an array of components, not ${inspect(name)}`);
    return (name as Exclude<Name, string>).map(({ id, kind = '' }) => ({ id, kind }));
  }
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
}

function invalidName(message: string): InvalidName {
  return Object.assign(new InvalidName(), { message });
}
