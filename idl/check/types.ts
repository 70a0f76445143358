import { problems } from '../diagnostics/catalogue.js';
import type { PrimitiveName, Type } from '../model.js';
import { spellName, type Declarator, type Expression, type ScopedName, type TypeNode } from '../syntax/tree.js';
import { countOf } from './constants.js';
import { MAX_FIXED_DIGITS } from './decimal.js';
import { isDefined, lookUp, reportWrongKind, type Alternatives } from './lookup.js';
import { spellType } from './type-facts.js';
import type { Place } from './unit.js';

const SIZED_INTEGERS = ['int8', 'uint8', 'int16', 'uint16', 'int32', 'uint32', 'int64', 'uint64'] as const;
const primitive = (name: PrimitiveName): Type => ({ kind: 'primitive', name });
const TYPE_CODE = primitive('TypeCode');
const CORBA_TYPES = Object.entries<Type>({
  TypeCode: TYPE_CODE,
  Object: primitive('Object'),
  ValueBase: primitive('ValueBase'),
  Principal: { kind: 'sequence', element: primitive('octet'), bound: undefined },
});

/** Types that need no declaration, and yield to a user's own definition of the same name. */
const PREDEFINED = new Map<string, Type>([
  ...SIZED_INTEGERS.map((name) => [name, primitive(name)] as const),
  ...CORBA_TYPES.flatMap(([name, type]) => [[`CORBA::${name}`, type] as const, [`::CORBA::${name}`, type] as const]),
]);

const TYPE_WORDS: Alternatives = new Map([
  ...'string wstring boolean octet short long float double char any void Object'
    .split(' ')
    .map((word) => [word, word] as const),
  ...Object.entries({ int: 'long', bool: 'boolean', byte: 'octet', number: 'double', TypeCode: 'CORBA::TypeCode' }),
]);

const MAX_LENGTH = 2 ** 32 - 1;

/** The type of something that holds its value in place, and so cannot be a struct or union that is still open. */
export function completeTypeOf(place: Place, node: TypeNode): Type | undefined {
  const type = typeOf(place, node);
  if (type?.kind !== 'named') return type;
  const { definition } = type;
  const { forwards, unfinished, reporter } = place.unit;
  if (definition.kind !== 'struct' && definition.kind !== 'union') return type;
  if (!forwards.has(definition) && !unfinished.has(definition)) return type;
  if (!place.unit.mayBeLost(definition.name)) reporter.report(node.span, problems.incompleteType(spellType(type)));
  return undefined;
}

export function typeOf(place: Place, node: TypeNode): Type | undefined {
  const boundOf = (bound: Expression | undefined): number | undefined =>
    bound && countOf(place, bound, { what: 'a bound', min: 1, max: MAX_LENGTH });
  switch (node.kind) {
    case 'primitive':
      if (node.name === 'long double' && !place.file.builtIn)
        place.unit.reporter.report(node.span, problems.longDouble());
      return primitive(node.name);
    case 'string':
      return { kind: 'string', wide: node.wide, bound: boundOf(node.bound) };
    case 'fixed': {
      const digits = countOf(place, node.digits, { what: 'the digits of a fixed', min: 1, max: MAX_FIXED_DIGITS });
      const scale = countOf(place, node.scale, { what: 'its scale', min: 0, max: digits ?? MAX_FIXED_DIGITS });
      return digits === undefined || scale === undefined ? undefined : { kind: 'fixed', digits, scale };
    }
    case 'sequence': {
      const element = typeOf(place, node.element);
      const bound = boundOf(node.bound);
      return element && { kind: 'sequence', element, bound };
    }
    case 'map': {
      const key = typeOf(place, node.key);
      const value = typeOf(place, node.value);
      const bound = boundOf(node.bound);
      return key && value && { kind: 'map', key, value, bound };
    }
    case 'name':
      return typeNamed(place, node.name);
  }
}

function typeNamed(place: Place, name: ScopedName): Type | undefined {
  const written = spellName(name);
  const inCorba = place.scope.path[0] === 'CORBA';
  const predefined = PREDEFINED.get(written) ?? (inCorba ? PREDEFINED.get(`CORBA::${written}`) : undefined);
  // Some ORBs declare TypeCode in their orb.idl, as a stand-in for this very type.
  if (predefined === TYPE_CODE || (predefined && !isDefined(place, name))) return predefined;

  const binding = lookUp(place, name, TYPE_WORDS);
  if (!binding) return undefined;
  const definition = binding.meaning.kind === 'definition' ? binding.meaning.definition : undefined;
  if (definition && definition.kind !== 'const' && definition.kind !== 'exception')
    return { kind: 'named', definition };
  reportWrongKind(place, name, binding, 'type');
  return undefined;
}

export function withDimensions(place: Place, base: Type | undefined, { dimensions }: Declarator): Type | undefined {
  return dimensions
    .map((dimension) => countOf(place, dimension, { what: "an array's length", min: 1, max: MAX_LENGTH }))
    .reduceRight<Type | undefined>(
      (element, length) => (element && length ? { kind: 'array', element, length } : undefined),
      base,
    );
}
