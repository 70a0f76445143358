import type { Attribute, Definition, Interface, Operation } from '../idl/model.js';
import { methodName, scopedName } from './names.js';

/** Whether a group can implement it. */
export function isServable(definition: Definition): definition is Interface {
  return definition.kind === 'interface' && definition.flavor === 'plain' && definition.defined;
}

/** The interface and all its ancestors, each once: the interface first, or with `basesFirst` last. */
export function lineageOf(definition: Interface, basesFirst: boolean): Interface[] {
  const seen = new Set<string>();
  const visit = (each: Interface): Interface[] => {
    if (seen.has(scopedName(each))) return [];
    seen.add(scopedName(each));
    const ancestors = each.bases.flatMap(visit);
    return basesFirst ? [...ancestors, each] : [each, ...ancestors];
  };
  return visit(definition);
}

/** The interface's own operations, named as methods, with a getter and a setter in place of each attribute. */
export function methodsOf({ members }: Interface): Operation[] {
  return members.flatMap((member) =>
    member.kind === 'operation' ? [{ ...member, name: methodName(member.name) }] : accessorsOf(member),
  );
}

function accessorsOf({ name, type, doc, location, readonly, getRaises, setRaises }: Attribute): Operation[] {
  const shared = { kind: 'operation', doc, location, oneway: false } as const;
  const getter = { ...shared, name: `_get_${name}`, readonly: true, parameters: [], result: type, raises: getRaises };
  if (readonly) return [getter];
  const parameters = [{ name: 'value', direction: 'in', type, location, doc: undefined }] as const;
  return [
    getter,
    { ...shared, name: `_set_${name}`, readonly: false, parameters, result: undefined, raises: setRaises },
  ];
}
