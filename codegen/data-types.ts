import { unaliased } from '../idl/model.js';
import type {
  Constant,
  Declared,
  Definition,
  Enum,
  Exception,
  Member,
  Native,
  Struct,
  Typedef,
  Union,
  UnionCase,
  ValueBox,
  ValueType,
} from '../idl/model.js';
import { aliasedType, isWide } from './mapped-type.js';
import { flatName, memberName, propertyName, scopedName } from './names.js';
import { block, call, documented, literal, quote, record, table } from './syntax.js';
import type { TypePrinter } from './type-printer.js';

/** The first two arguments of a named type's descriptor. */
export function identity(definition: Declared): string {
  return `${quote(scopedName(definition))}, ${quote(definition.repositoryId)}`;
}

/** A top-level type with others inside it is exported later, once they have been attached to it. */
export function awaitsNested(definition: Definition): boolean {
  return definition.scopedName.length === 1 && 'definitions' in definition && definition.definitions.length > 0;
}

export function bareName(definition: Definition): string {
  return awaitsNested(definition) ? `${definition.name}$$` : flatName(definition.scopedName);
}

/** The annotation lets the descriptor mention itself. */
export function declareDescriptor(definition: Definition, descriptor: string, type = 'IdlType'): string {
  const declaration = `const ${bareName(definition)}: $.${type}<${flatName(definition.scopedName)}> = ${descriptor};`;
  return awaitsNested(definition) ? declaration : `export ${declaration}`;
}

export function printConstant({ scopedName: name, doc, type, value }: Constant): string {
  return documented(doc, `export const ${flatName(name)} = ${literal(value, isWide(type))};`);
}

export function printAlias(definition: Typedef | ValueBox | Native, printer: TypePrinter): string {
  const type = aliasedType(definition);
  return [
    documented(definition.doc, `export type ${printer.name(definition)} = ${printer.mappedType(type)};`),
    declareDescriptor(definition, call('typedef', `() => ${printer.mappedDescriptor(type)}`)),
  ].join('\n');
}

export function printEnum(definition: Enum, printer: TypePrinter): string {
  const names = definition.enumerators.map(({ name }) => quote(name));
  const alternatives = definition.enumerators.map(({ name, doc }) => documented(doc, `| ${quote(name)}`));
  const short = names.join(' | ').length < 80 && definition.enumerators.every(({ doc }) => doc === undefined);
  return [
    documented(
      definition.doc,
      `export type ${printer.name(definition)} =${short ? ` ${names.join(' | ')}` : stack(alternatives)};`,
    ),
    declareDescriptor(
      definition,
      call(
        'enumeration',
        identity(definition),
        short ? `[${names.join(', ')}]` : `[${stack(names.map((name) => `${name},`))}\n]`,
      ),
    ),
  ].join('\n');
}

function stack(lines: readonly string[]): string {
  return `\n${lines.join('\n')}`.replaceAll('\n', '\n  ');
}

export function printStruct(definition: Struct | ValueType, printer: TypePrinter): string {
  const members = definition.members.map((member) =>
    documented(member.doc, `${property(member, definition, printer)};`),
  );
  return [
    documented(definition.doc, `export interface ${printer.name(definition)} ${block(members)}`),
    declareDescriptor(definition, structDescriptor(definition, printer)),
  ].join('\n');
}

export function printException(definition: Exception, printer: TypePrinter): string {
  const name = bareName(definition);
  const properties = definition.members.map((member) => property(member, definition, printer));
  const [parameter, argument] =
    properties.length > 0 ? [`members: { ${properties.join('; ')} }`, ', members'] : ['', ''];
  const body = block([
    `static readonly $members: $.IdlType = ${structDescriptor(definition, printer)};`,
    ...definition.members.map((member, index) =>
      documented(member.doc, `declare readonly ${properties[index] ?? ''};`),
    ),
    '',
    `constructor(${parameter}) ${block([`super(${name}.$members${argument});`])}`,
  ]);
  const declaration = documented(definition.doc, `export class ${name} extends $.UserException ${body}`);
  return awaitsNested(definition) ? `${declaration}\nexport type ${printer.name(definition)} = ${name};` : declaration;
}

function property(member: Member, owner: Definition, printer: TypePrinter): string {
  const [name, type] = [memberName(member, owner), printer.type(member.type)];
  return member.optional ? `${name}?: ${type} | undefined` : `${name}: ${type}`;
}

function structDescriptor(definition: Struct | ValueType | Exception, printer: TypePrinter): string {
  const members = definition.members.map((member) => {
    const descriptor = printer.descriptor(member.type);
    return `${memberName(member, definition)}: ${member.optional ? call('optional', descriptor) : descriptor}`;
  });
  return call('struct', identity(definition), `() => (${table(members)})`);
}

export function printUnion(definition: Union, printer: TypePrinter): string {
  const { discriminator, cases } = definition;
  const labelsOf = ({ labels }: UnionCase): string[] => labels.map((label) => literal(label, isWide(discriminator)));
  const alternatives = cases.map((each) => {
    const labels = each.isDefault ? printer.type(discriminator) : labelsOf(each).join(' | ');
    const chosenBy = each.isDefault || each.labels.length > 1 ? `discriminator: ${labels}; ` : '';
    return documented(
      each.doc,
      `| { kind: ${quote(propertyName(each.name))}; ${chosenBy}value: ${printer.type(each.type)} }`,
    );
  });
  if (canBeEmpty(definition)) alternatives.push(`| { kind: null; discriminator: ${printer.type(discriminator)} }`);
  const branches = cases.map((each) => {
    const labels = each.labels.length > 0 ? [`labels: [${labelsOf(each).join(', ')}]`] : [];
    const fallback = each.isDefault ? ['default: true'] : [];
    return `${propertyName(each.name)}: ${record([`type: ${printer.descriptor(each.type)}`, ...labels, ...fallback])}`;
  });
  const contents = table([`discriminator: ${printer.descriptor(discriminator)}`, `branches: ${table(branches)}`]);
  return [
    documented(definition.doc, `export type ${printer.name(definition)} =${stack(alternatives)};`),
    declareDescriptor(definition, call('union', identity(definition), `() => (${contents})`)),
  ].join('\n');
}

/** Whether some value of the discriminator selects no branch. */
function canBeEmpty({ discriminator, cases }: Union): boolean {
  if (cases.some(({ isDefault }) => isDefault)) return false;
  const type = unaliased(discriminator);
  const covered = cases.flatMap(({ labels }) => labels).length;
  if (type.kind === 'named' && type.definition.kind === 'enum') return covered < type.definition.enumerators.length;
  return !(type.kind === 'primitive' && type.name === 'boolean' && covered === 2);
}
