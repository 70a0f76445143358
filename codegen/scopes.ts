import type { Definition } from '../idl/model.js';
import { awaitsNested, bareName } from './data-types.js';
import { isServable, lineageOf } from './methods.js';
import { bindingName, flatName, publicName } from './names.js';
import { block, call, documented, table } from './syntax.js';

/** One name in a scope: a definition, or the servant class of one. */
export interface Entry {
  readonly definition: Definition;
  readonly isServant: boolean;
  /** The name that users write. */
  readonly key: string;
  /** The name that it is declared under. */
  readonly flat: string;
  readonly children: readonly Entry[];
}

export function entriesOf(definitions: readonly Definition[], parent?: Definition): Entry[] {
  const names = new Set(definitions.map(({ name }) => name));
  return definitions.flatMap((definition) => {
    const { name, scopedName } = definition;
    const children = 'definitions' in definition ? entriesOf(definition.definitions, definition) : [];
    const entry = { definition, isServant: false, key: publicName(name, parent), flat: flatName(scopedName), children };
    if (!isServable(definition)) return [entry];
    const key = names.has(`${name}Servant`) ? `${name}Servant$` : `${name}Servant`;
    return [
      entry,
      { definition, isServant: true, key, flat: flatName([...scopedName.slice(0, -1), key]), children: [] },
    ];
  });
}

/**
 * Gives a top-level entry the shape and the name that it has in IDL. A namespace that holds values is not erasable, so
 * a scope is two things of one name: a namespace of its types, and an object of its values.
 */
export function printExports(entry: Entry): string {
  const { definition, isServant, key, flat } = entry;
  const lines: string[] = [];
  if (!isServant && (definition.kind === 'module' || awaitsNested(definition))) {
    const types = typesOf(entry);
    if (types.length > 0) lines.push(`export declare namespace ${flat} ${block(types)}`);
    const value = definition.kind === 'module' ? `${valueOf(entry)} as const` : valueOf(entry);
    lines.push(documented(definition.doc, `export const ${flat} = ${value};`));
  }
  if (key !== flat) lines.push(`export { ${flat} as ${key} };`);
  return lines.join('\n');
}

function valueOf({ definition, isServant, flat, children }: Entry): string {
  const members = table(children.map((child) => `${child.key}: ${valueOf(child)}`));
  if (definition.kind === 'module') return members;
  return isServant || children.length === 0 ? flat : call('nest', bareName(definition), members);
}

function typesOf({ children }: Entry): string[] {
  return children.flatMap((child) => {
    const name = bindingName(child.key);
    const inner = typesOf(child);
    const lines = [...aliasOf(child, name), ...(inner.length > 0 ? [`export namespace ${name} ${block(inner)}`] : [])];
    return name === child.key || lines.length === 0 ? lines : [...lines, `export type { ${name} as ${child.key} };`];
  });
}

function aliasOf({ definition, isServant, flat }: Entry, name: string): string[] {
  if (definition.kind === 'module' || definition.kind === 'const') return [];
  const isGeneric =
    isServant && isServable(definition) && lineageOf(definition, true).every(({ state }) => state.length === 0);
  return [isGeneric ? `export type ${name}<$Item = $.AnyValue> = ${flat}<$Item>;` : `export type ${name} = ${flat};`];
}
