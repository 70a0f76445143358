import { problems } from '../diagnostics/catalogue.js';
import type { Exception, Member, Struct, Type, Union, UnionCase, Value } from '../model.js';
import type {
  CaseNode,
  Declarators,
  Identifier,
  Notes,
  StructNode,
  TypeOrDefinition,
  UnionNode,
} from '../syntax/tree.js';
import { locate, type Span } from '../text/source.js';
import { entriesOf } from './bodies.js';
import { constantOf } from './constants.js';
import { bind, declared, defineContainer, named } from './declare.js';
import { checkEnum } from './enums.js';
import { basesNamed, inherit } from './inheritance.js';
import type { Draft } from './scope.js';
import { discriminatorSize, spellType } from './type-facts.js';
import { completeTypeOf, typeOf, withDimensions } from './types.js';
import type { Place } from './unit.js';

const BOOLEAN: Type = { kind: 'primitive', name: 'boolean' };
const NO_NOTES: Notes = { doc: undefined, annotations: [] };

export function blankStruct(place: Place, id: Identifier, doc: string | undefined): Draft<Struct> {
  return { kind: 'struct', ...declared(place, id, doc), definitions: [], members: [] };
}

export function blankUnion(place: Place, id: Identifier, doc: string | undefined): Draft<Union> {
  return { kind: 'union', ...declared(place, id, doc), definitions: [], discriminator: BOOLEAN, cases: [] };
}

export function typeOrDefinitionOf(place: Place, node: TypeOrDefinition): Type | undefined {
  if (node.kind !== 'inline') return completeTypeOf(place, node);
  const { definition: inline } = node;
  if (inline.kind === 'union') return { kind: 'named', definition: checkUnion(place, inline, NO_NOTES) };
  if ('enumerators' in inline) return { kind: 'named', definition: checkEnum(place, inline, NO_NOTES) };
  return { kind: 'named', definition: checkStruct(place, inline, NO_NOTES) };
}

export function checkStruct(place: Place, node: StructNode, { doc }: Notes): Struct {
  const bases = basesNamed(place, node.base ? [node.base] : [], 'struct');
  return defineContainer(place, { id: node.id, blank: blankStruct(place, node.id, doc) }, (struct, inside) => {
    inherit(inside, node.id, bases);
    struct.members = [...bases.flatMap((base) => base.definition.members), ...membersIn(inside, node)];
  });
}

export function checkException(place: Place, node: StructNode, { doc }: Notes): void {
  const blank: Draft<Exception> = { kind: 'exception', ...declared(place, node.id, doc), definitions: [], members: [] };
  defineContainer(place, { id: node.id, blank }, (exception, inside) => {
    exception.members = membersIn(inside, node);
  });
}

function membersIn(inside: Place, { body }: StructNode): Member[] {
  return Array.from(entriesOf(inside, body), (entry) => checkMembers(inside, entry.node, entry)).flat();
}

export function checkMembers(place: Place, node: Declarators, { doc, annotations }: Notes): Member[] {
  const marked = annotations.find((annotation) => annotation.name === 'optional');
  const optional = marked?.argument
    ? constantOf(place, marked.argument, BOOLEAN)?.value === true
    : marked !== undefined;
  // A member that may be absent ends a recursion just as an empty sequence does.
  const base =
    optional && node.type.kind !== 'inline' ? typeOf(place, node.type) : typeOrDefinitionOf(place, node.type);
  return node.declarators.flatMap((declarator) => {
    const type = withDimensions(place, base, declarator);
    bind(place, declarator.id, { kind: 'member' });
    return type ? [{ type, optional, ...named(declarator.id, doc) }] : [];
  });
}

export function checkUnion(place: Place, node: UnionNode, { doc }: Notes): Union {
  const { reporter } = place.unit;
  return defineContainer(place, { id: node.id, blank: blankUnion(place, node.id, doc) }, (union, inside) => {
    const written = typeOrDefinitionOf(inside, node.discriminator);
    const size = written && discriminatorSize(written);
    if (written && !size)
      reporter.report(node.discriminator.span, problems.badType(spellType(written), 'a discriminator'));
    const discriminator = size ? written : undefined;
    if (discriminator) union.discriminator = discriminator;

    const used: UsedLabels = new Map();
    union.cases = Array.from(entriesOf(inside, node.body), (entry): UnionCase[] => {
      const { labels: labelNodes, type: typeNode, declarator } = entry.node;
      const labels = checkLabels(inside, labelNodes, discriminator, used);
      const type = withDimensions(inside, typeOrDefinitionOf(inside, typeNode), declarator);
      bind(inside, declarator.id, { kind: 'member' });
      const isDefault = labelNodes.some((label) => !label.value);
      return type ? [{ type, labels, isDefault, ...named(declarator.id, entry.doc) }] : [];
    }).flat();
    const fallback = used.get(undefined);
    if (fallback && used.size - 1 === size) reporter.report(fallback, problems.uselessDefault());
  });
}

/** `default` is kept under undefined. */
type UsedLabels = Map<Value['value'] | undefined, Span>;

function checkLabels(
  place: Place,
  labels: CaseNode['labels'],
  discriminator: Type | undefined,
  used: UsedLabels,
): Value[] {
  return labels.flatMap(({ value: expression, span }) => {
    const label = expression && discriminator && constantOf(place, expression, discriminator);
    if (expression && !label) return [];
    const first = used.get(label?.value);
    if (first)
      place.unit.reporter.report(span, problems.duplicateLabel(String(label?.value ?? 'default'), locate(first)));
    else used.set(label?.value, span);
    return label ? [label] : [];
  });
}
