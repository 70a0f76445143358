import { problems } from '../diagnostics/catalogue.js';
import { unaliased, type Interface, type ValueType } from '../model.js';
import { spellName, type Notes, type ValueBoxNode, type ValueTypeNode } from '../syntax/tree.js';
import { typeOrDefinitionOf } from './constructed-types.js';
import { bind, declared, declareForward, define, defineContainer } from './declare.js';
import { basesNamed, inherit, type Base } from './inheritance.js';
import { checkExports } from './interfaces.js';
import { nounFor, type Draft } from './scope.js';
import { spellType } from './type-facts.js';
import type { Place } from './unit.js';

export function checkValueType(place: Place, node: ValueTypeNode, { doc }: Notes): void {
  const { id, flavor, body } = node;
  const { reporter } = place.unit;
  const bases = basesNamed(place, node.bases, 'valuetype');
  const supported = basesNamed(place, node.supports, 'interface');
  const blank: Draft<ValueType> = {
    kind: 'valuetype',
    ...declared(place, id, doc),
    flavor,
    defined: body !== undefined,
    bases: bases.map((base) => base.definition),
    definitions: [],
    members: [],
  };
  if (!body) {
    declareForward(place, id, blank);
    return;
  }

  checkBases(place, node, bases);
  checkSupported(place, node, supported);
  defineContainer(place, { id, blank }, (definition, inside) => {
    inherit(inside, id, [...bases, ...supported]);
    const { members: behaviour, state } = checkExports(inside, body);
    const [first] = bases;
    definition.members = [...(first?.definition.members ?? []), ...state];
    if (flavor === 'abstract') {
      for (const { id: part, meaning } of inside.scope.bindings.values()) {
        if (meaning.kind === 'member') reporter.report(part.span, problems.abstractValueHas('state'));
        if (meaning.kind === 'factory') reporter.report(part.span, problems.abstractValueHas('factories'));
      }
    }
    if (flavor !== 'plain') return;
    if (behaviour.length > 0) reporter.report(id.span, problems.valueBehaviour(id.name));
    if (first?.definition.flavor === 'plain' && state.length > 0) {
      reporter.report(first.name.span, problems.slicedValue(id.name, spellName(first.name)));
    }
  });
}

function checkBases({ unit: { reporter } }: Place, node: ValueTypeNode, bases: readonly Base<ValueType>[]): void {
  for (const { name, definition } of bases) {
    if (definition.flavor === 'abstract') continue;
    if (node.flavor === 'abstract' || (node.flavor === 'plain' && definition.flavor === 'custom')) {
      const heir = `${node.flavor === 'plain' ? 'non-custom' : node.flavor} valuetype`;
      reporter.report(name.span, problems.badBase(heir, nounFor({ kind: 'definition', definition }), spellName(name)));
    } else if (name !== node.bases[0]) {
      reporter.report(name.span, problems.concreteBaseNotFirst(spellName(name)));
    }
  }
  if (node.truncatable && (node.flavor === 'custom' || bases[0]?.definition.flavor === 'abstract')) {
    reporter.report(node.id.span, problems.badTruncatable());
  }
}

function checkSupported(
  { unit: { reporter } }: Place,
  node: ValueTypeNode,
  supported: readonly Base<Interface>[],
): void {
  for (const { name, definition } of supported) {
    if (definition.flavor !== 'abstract' && name !== node.supports[0]) {
      reporter.report(name.span, problems.concreteBaseNotFirst(spellName(name)));
    } else if (node.flavor === 'plain') {
      reporter.report(name.span, problems.valueAsInterface(node.id.name, spellName(name)));
    }
  }
}

export function checkValueBox(place: Place, node: ValueBoxNode, { doc }: Notes): void {
  const type = typeOrDefinitionOf(place, node.type);
  if (!type) {
    bind(place, node.id, { kind: 'broken' });
    return;
  }
  const actual = unaliased(type);
  const boxed = actual.kind === 'named' ? actual.definition.kind : actual.kind === 'primitive' && actual.name;
  if (boxed === 'valuetype' || boxed === 'valuebox' || boxed === 'ValueBase') {
    place.unit.reporter.report(node.type.span, problems.badType(spellType(type), 'boxed: it is already a value'));
  }
  define(place, node.id, { kind: 'valuebox', ...declared(place, node.id, doc), type });
}
