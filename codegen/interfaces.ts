import type { Interface, Operation, Parameter } from '../idl/model.js';
import { declareDescriptor, identity } from './data-types.js';
import { lineageOf, methodsOf } from './methods.js';
import { methodName, parameterName, propertyName, scopedName } from './names.js';
import { block, call, documented, record, table } from './syntax.js';
import type { TypePrinter } from './type-printer.js';

export function printInterface(definition: Interface, printer: TypePrinter): string {
  const bases = definition.bases.map((base) => printer.name(base));
  const methods = methodsOf(definition);
  const signatures = methods.map((method) =>
    documented(docOf(method), `${head(method, printer)}: Promise<${resultOf(method, printer)}>;`),
  );
  const state = definition.state.map(({ name, type }) => `${methodName(name)}: ${printer.descriptor(type)}`);
  const operations = methods.map((method) => `${method.name}: ${describe(method, printer)}`);
  const contents = table([
    ...(bases.length > 0 ? [`bases: [${bases.join(', ')}]`] : []),
    ...(state.length > 0 ? [`state: ${record(state)}`] : []),
    ...(operations.length > 0 ? [`operations: ${table(operations)}`] : []),
  ]);
  const parents = bases.join(', ') || '$.Reference';
  return [
    documented(definition.doc, `export interface ${printer.name(definition)} extends ${parents} ${block(signatures)}`),
    declareDescriptor(
      definition,
      call('interfaceType', identity(definition), `() => (${contents})`),
      'InterfaceDescriptor',
    ),
  ].join('\n');
}

/** It lists inherited members too, and extends no other generated class: an interface can have many bases. */
export function printServant(definition: Interface, name: string, printer: TypePrinter): string {
  const lineage = lineageOf(definition, true);
  const state = lineage
    .flatMap((each) => each.state)
    .map(({ name: field, type, doc }) =>
      documented(
        doc,
        `${methodName(field)}: ${printer.type(type)} = ${call('defaultValue', printer.descriptor(type))};`,
      ),
    );
  const methods = lineage.flatMap(methodsOf).map((method) => {
    const result = resultOf(method, printer);
    return documented(docOf(method), `abstract ${head(method, printer)}: ${result} | Promise<${result}>;`);
  });
  const heritage = state.length > 0 ? ' extends $.StatefulServant' : '<$Item = $.AnyValue> extends $.Servant<$Item>';
  const body = [
    `readonly $interface = ${printer.name(definition)};`,
    ...state,
    ...(methods.length > 0 ? [''] : []),
    ...methods,
  ];
  return documented(
    `Extend this to implement ${scopedName(definition)}.`,
    `export abstract class ${name}${heritage} ${block(body)}`,
  );
}

function head({ name, parameters }: Operation, printer: TypePrinter): string {
  const inputs = parameters.filter(({ direction }) => direction !== 'out');
  const list = inputs.map((input) => `${parameterName(input.name)}: ${printer.type(input.type)}`).join(', ');
  // A bare `new` would declare a constructor.
  return `${name === 'new' ? "'new'" : name}(${list})`;
}

function resultOf({ result, parameters }: Operation, printer: TypePrinter): string {
  const outputs = parameters.filter(({ direction }) => direction !== 'in');
  const results = result ? [{ name: '$return', type: result }, ...outputs] : outputs;
  const [only] = results;
  if (results.length < 2) return only ? printer.type(only.type) : 'void';
  return `{ ${results.map(({ name, type }) => `${propertyName(name)}: ${printer.type(type)}`).join('; ')} }`;
}

function docOf({ doc, parameters, raises }: Operation): string {
  const inputs = parameters.filter((parameter) => parameter.direction !== 'out' && parameter.doc !== undefined);
  return [
    doc ?? '',
    ...inputs.map((input) => `@param ${parameterName(input.name)} ${input.doc ?? ''}`),
    ...raises.map((exception) => `@throws ${exception.scopedName.join('.')}`),
  ].join('\n');
}

function describe({ readonly, oneway, parameters, result, raises }: Operation, printer: TypePrinter): string {
  const parameter = ({ name, direction, type }: Parameter): string =>
    `${propertyName(name)}: ${direction === 'in' ? printer.descriptor(type) : call(direction, printer.descriptor(type))}`;
  return record([
    ...(readonly ? ['readonly: true'] : []),
    ...(oneway ? ['oneway: true'] : []),
    ...(parameters.length > 0 ? [`parameters: ${record(parameters.map(parameter))}`] : []),
    ...(result ? [`returns: ${printer.descriptor(result)}`] : []),
    ...(raises.length > 0 ? [`raises: [${raises.map((exception) => printer.name(exception)).join(', ')}]`] : []),
  ]);
}
