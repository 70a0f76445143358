import { problems } from '../diagnostics/catalogue.js';
import type { Enum, IntegerName, Type, Typedef } from '../model.js';
import type { Annotation, EnumNode, Notes } from '../syntax/tree.js';
import { countOf } from './constants.js';
import { bind, declared, define, named } from './declare.js';
import type { Place } from './unit.js';

const DEFAULT_BITMASK_BITS = 32;

/** The enumerators belong to the scope around the enum. */
export function checkEnum(place: Place, node: EnumNode, { doc }: Notes): Enum {
  const enumerators = node.enumerators.map((entry) => named(entry.node, entry.doc));
  const definition: Enum = { kind: 'enum', ...declared(place, node.id, doc), enumerators };
  define(place, node.id, definition);
  for (const { node: id } of node.enumerators) {
    bind(place, id, { kind: 'enumerator', value: { kind: 'enumerator', value: id.name, definition } });
  }
  return definition;
}

export function checkBitmask(place: Place, node: EnumNode, notes: Notes): void {
  const setting = (annotations: readonly Annotation[], name: string, min: number, max: number): number | undefined => {
    const argument = annotations.find((annotation) => annotation.name === name)?.argument;
    return argument && countOf(place, argument, { what: `@${name}`, min, max });
  };
  const bits = setting(notes.annotations, 'bit_bound', 1, 64) ?? DEFAULT_BITMASK_BITS;
  const holder: IntegerName = bits > 32 ? 'uint64' : bits > 16 ? 'uint32' : bits > 8 ? 'uint16' : 'uint8';
  const definition: Typedef = {
    kind: 'typedef',
    ...declared(place, node.id, notes.doc),
    type: { kind: 'primitive', name: holder },
  };
  define(place, node.id, definition);

  const type: Type = { kind: 'named', definition };
  const taken = new Set<number>();
  let position = -1;
  for (const { node: id, doc, annotations } of node.enumerators) {
    position = setting(annotations, 'position', 0, bits - 1) ?? position + 1;
    if (position >= bits || taken.has(position))
      place.unit.reporter.report(id.span, problems.noSuchBit(id.name, position));
    taken.add(position);
    const value = 1n << BigInt(position);
    define(place, id, { kind: 'const', ...declared(place, id, doc), type, value: { kind: 'integer', value } });
  }
}
