import type { Location } from '../model.js';

export interface Problem {
  readonly severity: 'error' | 'warning';
  readonly code: string;
  readonly message: string;
}

const error = (code: string, message: string): Problem => ({ severity: 'error', code, message });
const warning = (code: string, message: string): Problem => ({ severity: 'warning', code, message });

const quote = (text: string): string => `'${text.length > 100 ? `${text.slice(0, 100)}...` : text}'`;
const at = ({ path, line, column }: Location): string => `${path}:${line}:${column}`;
const meant = (suggestion: string | undefined): string => (suggestion ? `; did you mean ${quote(suggestion)}?` : '');
const a = (noun: string): string => `${/^([aeio]|uns|und)/i.test(noun) ? 'an' : 'a'} ${noun}`;
const RELAX = '--relax-case allows this';

/** Everything that the front end can say. */
export const problems = {
  // Files and limits
  fileNotFound: (path: string) => error('file-not-found', `cannot find the file ${path}`),
  unreadableFile: (path: string, cause: string) => error('unreadable-file', `cannot read ${path}: ${cause}`),
  tooManyErrors: (count: number) => error('too-many-errors', `stopped after ${count} errors`),
  tooDeep: (what: string, limit: number) => error('too-deep', `${what} more than ${limit} levels deep`),
  runawayExpansion: (what: string) => error('runaway-expansion', `${quote(what)} expands to too much text`),
  divergentDefinition: (name: string, first: string, second: string) =>
    error(
      'divergent-definition',
      `${quote(name)} means one thing in ${first} and another in ${second}; compile them into separate folders`,
    ),

  // Text
  strayText: (text: string) =>
    error('stray-text', `${quote(text)} cannot appear outside a comment or a string; IDL names are ASCII`),
  unterminated: (what: string) => error('unterminated', `this ${what} is never closed`),
  badNumber: (text: string) => error('bad-number', `${quote(text)} is not a valid number`),
  badCharacter: () => error('bad-character', 'a character literal holds exactly one character'),
  nulInString: () => error('nul-in-string', 'a string cannot hold the character \\0'),
  unknownEscape: (escape: string) => warning('unknown-escape', `unknown escape ${escape}; its backslash is dropped`),
  latin1Literal: () =>
    warning('latin1-literal', 'this text is not UTF-8 and was read as Latin-1; if that is wrong, save it as UTF-8'),

  // Preprocessor
  includeNotFound: (name: string) =>
    error('include-not-found', `cannot find the included file ${quote(name)}; name its folder with -I`),
  includeCycle: (paths: readonly string[]) =>
    error('include-cycle', `include cycle: ${paths.join(' -> ')}; add #ifndef guards or #pragma once`),
  unknownDirective: (name: string, suggestion: string | undefined) =>
    error('unknown-directive', `unknown directive ${quote(`#${name}`)}${meant(suggestion && `#${suggestion}`)}`),
  malformedDirective: (form: string) => error('malformed-directive', `expected ${form}`),
  unmatchedDirective: (name: string) => error('unmatched-directive', `#${name} without #if`),
  afterElse: (name: string) => error('unmatched-directive', `#${name} after #else`),
  missingEndif: () => error('unmatched-directive', 'this conditional has no #endif'),
  errorDirective: (text: string) => error('error-directive', `#error ${text}`),
  warningDirective: (text: string) => warning('warning-directive', `#warning ${text}`),
  macroRedefined: (name: string, first: Location) =>
    warning('macro-redefined', `macro ${quote(name)} replaces a different one, defined at ${at(first)}`),
  macroArguments: (name: string, wanted: number, given: number) =>
    error('macro-arguments', `macro ${quote(name)} takes ${wanted} argument${wanted === 1 ? '' : 's'}, not ${given}`),

  // Syntax
  expected: (what: string, found: string | undefined, suggestion?: string) =>
    error('syntax', `expected ${what}, found ${found ? quote(found) : 'the end of the input'}${meant(suggestion)}`),
  missingSemicolon: () => error('syntax', "expected ';'"),
  keywordAsName: (word: string) =>
    error('keyword-as-name', `${quote(word)} is a keyword; write ${quote(`_${word}`)} to use it as a name`),
  badName: (name: string) => error('bad-name', `${quote(name)} is not a name: a letter must follow the underscore`),
  unsupported: (what: string, advice: string) => error('unsupported', `${what} are not supported; ${advice}`),

  // Names
  undefinedName: (name: string, suggestion: string | undefined) =>
    error('undefined-name', `${quote(name)} is not defined${meant(suggestion)}`),
  undefinedCorbaName: (name: string) =>
    error('undefined-name', `${quote(name)} is not defined; the CORBA module comes with #include <orb.idl>`),
  ambiguousName: (name: string, first: string, second: string) =>
    error('ambiguous-name', `${quote(name)} is ambiguous: write ${quote(first)} or ${quote(second)}`),
  wrongKind: (name: string, actual: string, wanted: string) =>
    error('wrong-kind', `${quote(name)} is ${a(actual)}, not ${a(wanted)}`),
  redefinition: (name: string, first: Location) =>
    error('redefinition', `${quote(name)} is already defined at ${at(first)}`),
  definedByRepeat: (name: string) =>
    error('redefinition', `${quote(name)} is defined twice by the same text; does this file lack an #ifndef guard?`),
  redefinedAfterUse: (name: string, use: Location) =>
    error('redefinition', `${quote(name)} cannot be defined here: this scope used an outer one at ${at(use)}`),
  namedAfterScope: (name: string) =>
    error('redefinition', `${quote(name)} cannot have the name of the scope that directly holds it`),
  caseClash: (name: string, other: string, first: Location) =>
    error('case-clash', `${quote(name)} differs only in case from ${quote(other)} at ${at(first)} (${RELAX})`),
  keywordClash: (name: string, keyword: string) =>
    error(
      'case-clash',
      `${quote(name)} differs only in case from the keyword ${quote(keyword)}; write ${quote(`_${name}`)} (or ${RELAX})`,
    ),
  unportableName: (name: string, other: string) =>
    warning('unportable-name', `${quote(name)} clashes with ${quote(other)} in stricter IDL compilers (${RELAX})`),
  forwardMismatch: (name: string, what: string, first: Location) =>
    error('forward-mismatch', `${quote(name)} was declared as ${a(what)} at ${at(first)}`),
  neverDefined: (name: string) => error('never-defined', `${quote(name)} is declared but never defined`),
  opaqueInterface: (name: string) =>
    warning('never-defined', `interface ${quote(name)} is declared but never defined, so it has no operations`),

  // Repository ids
  conflictingId: (name: string, first: string, second: string) =>
    error('conflicting-id', `${quote(name)} is given both ${quote(first)} and ${quote(second)}`),
  sharedId: (name: string, other: string, id: string) =>
    warning(
      'shared-id',
      `${quote(name)} has the repository id of ${quote(other)}, ${id}: peers cannot tell them apart`,
    ),

  // Types and constants
  incompleteType: (name: string) =>
    error('incomplete-type', `${quote(name)} is not fully defined yet, so only a sequence or a map can hold it here`),
  badType: (type: string, role: string) => error('bad-type', `${quote(type)} cannot be ${role}`),
  typeMismatch: (actual: string, wanted: string) =>
    error('type-mismatch', `expected a value of type ${quote(wanted)}, found ${a(actual)}`),
  outOfRange: (value: string, what: string) => error('out-of-range', `${quote(value)} is out of range for ${what}`),
  badOperand: (operator: string, operand: string) =>
    error('bad-operand', `${quote(operator)} cannot be applied to ${a(operand)}`),
  divisionByZero: () => error('division-by-zero', 'division by zero'),
  duplicateLabel: (label: string, first: Location) =>
    error('duplicate-label', `the label ${quote(label)} is already used at ${at(first)}`),
  uselessDefault: () => error('useless-default', 'the other labels cover every value, so default can never apply'),
  noSuchBit: (name: string, bit: number) =>
    error('out-of-range', `${quote(name)} would be bit ${bit}, which is taken or beyond the bitmask's @bit_bound`),
  emptyUnion: (name: string) => error('empty-union', `union ${quote(name)} needs at least one case`),

  // Interfaces and valuetypes
  undefinedBase: (name: string) => error('bad-inheritance', `cannot inherit from ${quote(name)} before it is defined`),
  repeatedBase: (name: string) => error('bad-inheritance', `${quote(name)} is named twice as a base`),
  badBase: (heir: string, base: string, name: string) =>
    error('bad-inheritance', `${a(heir)} cannot inherit from the ${base} ${quote(name)}`),
  concreteBaseNotFirst: (name: string) =>
    error('bad-inheritance', `${quote(name)} is not abstract, so it must come first in this list`),
  badTruncatable: () =>
    error('bad-inheritance', 'truncatable needs a base that is not abstract, and a valuetype that is not custom'),
  tooManyAncestors: (limit: number) => error('too-deep', `this inherits from more than ${limit} definitions`),
  inheritedClash: (name: string, first: string, second: string) =>
    error('bad-inheritance', `${quote(name)} is inherited from both ${quote(first)} and ${quote(second)}`),
  redefinesInherited: (name: string, inherited: string) =>
    error('redefinition', `${quote(name)} clashes with the inherited ${quote(inherited)}`),
  badOneway: (what: string) => error('bad-oneway', `a oneway operation cannot ${what}`),
  repeatedException: (name: string) => warning('repeated-exception', `${quote(name)} is already in this list`),
  abstractValueHas: (what: string) => error('bad-valuetype', `an abstract valuetype cannot have ${what}`),
  factoryDirection: () => error('bad-valuetype', "a factory's parameters must all be 'in'"),

  // What the wire does not carry
  staysLocal: (obstacle: string) => warning('not-on-wire', `${obstacle} cannot cross the wire`),
  carriesObstacle: (name: string, obstacle: string) =>
    warning('not-on-wire', `${quote(name)} involves ${obstacle}, which cannot cross the wire`),
  valueBehaviour: (name: string) =>
    warning('not-on-wire', `only the state of ${quote(name)} crosses the wire; its operations and factories do not`),
  slicedValue: (name: string, base: string) =>
    warning(
      'not-on-wire',
      `where ${quote(base)} is declared, the state that ${quote(name)} adds cannot cross the wire`,
    ),
  valueAsInterface: (name: string, base: string) =>
    warning('not-on-wire', `${quote(name)} cannot cross the wire as ${quote(base)}, which carries only references`),
  contextIgnored: () => warning('not-on-wire', 'context values cannot cross the wire; pass them as parameters'),
  longDouble: () => warning('lost-precision', 'long double crosses the wire with the precision of double'),
  annotationIgnored: (name: string) => warning('annotation-ignored', `@${name} has no effect on values or on the wire`),
} satisfies Record<string, (...details: never[]) => Problem>;
