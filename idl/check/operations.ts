import { problems } from '../diagnostics/catalogue.js';
import type { Attribute, Exception, Operation, Parameter } from '../model.js';
import { spellName, type AttributeNode, type Notes, type OperationNode, type ScopedName } from '../syntax/tree.js';
import { bind, named } from './declare.js';
import { lookUp, reportWrongKind } from './lookup.js';
import { Scope } from './scope.js';
import { completeTypeOf } from './types.js';
import type { Place } from './unit.js';

export function checkOperation(place: Place, node: OperationNode, { doc }: Notes): Operation {
  const { id, oneway, readonly } = node;
  const result = node.result && completeTypeOf(place, node.result);
  bind(place, id, { kind: node.kind });
  const inside: Place = { ...place, scope: new Scope({ parent: place.scope, name: id.name }) };
  const parameters = node.parameters.flatMap(({ node: parameter, doc }): Parameter[] => {
    const type = completeTypeOf(inside, parameter.type);
    bind(inside, parameter.id, { kind: 'parameter' });
    return type ? [{ direction: parameter.direction, type, ...named(parameter.id, doc) }] : [];
  });
  checkRestrictions(place, node);
  const raises = exceptionsNamed(place, node.raises);
  return { kind: 'operation', ...named(id, doc), parameters, result, raises, oneway, readonly };
}

function checkRestrictions({ unit: { reporter } }: Place, node: OperationNode): void {
  const output = node.parameters.find((entry) => entry.node.direction !== 'in')?.node;
  if (node.context) reporter.report(node.context, problems.contextIgnored());
  if (node.kind === 'factory' && output) reporter.report(output.id.span, problems.factoryDirection());
  if (!node.oneway) return;
  const [raised] = node.raises;
  if (node.readonly) reporter.report(node.id.span, problems.badOneway('be readonly'));
  if (node.result) reporter.report(node.result.span, problems.badOneway('return a value'));
  if (output) reporter.report(output.id.span, problems.badOneway(`have an ${output.direction} parameter`));
  if (raised) reporter.report(raised.span, problems.badOneway('raise exceptions'));
}

export function checkAttributes(place: Place, node: AttributeNode, { doc }: Notes): Attribute[] {
  const type = completeTypeOf(place, node.type);
  const getRaises = exceptionsNamed(place, node.getRaises);
  const setRaises = exceptionsNamed(place, node.setRaises);
  return node.ids.flatMap((id): Attribute[] => {
    bind(place, id, { kind: 'attribute' });
    return type ? [{ kind: 'attribute', ...named(id, doc), type, readonly: node.readonly, getRaises, setRaises }] : [];
  });
}

function exceptionsNamed(place: Place, names: readonly ScopedName[]): Exception[] {
  const { reporter } = place.unit;
  const exceptions = new Set<Exception>();
  for (const name of names) {
    const binding = lookUp(place, name);
    if (!binding) continue;
    const definition = binding.meaning.kind === 'definition' ? binding.meaning.definition : undefined;
    // The standard lets a native type stand for a language's own exception. Its declaration has had the warning.
    if (definition?.kind === 'native') continue;
    if (definition?.kind !== 'exception') reportWrongKind(place, name, binding, 'exception');
    else if (exceptions.has(definition)) reporter.report(name.span, problems.repeatedException(spellName(name)));
    else exceptions.add(definition);
  }
  return [...exceptions];
}
