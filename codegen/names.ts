import { unaliased, type Declared, type Definition, type Member } from '../idl/model.js';

// Where JavaScript or objectgroup has taken a name, it gets a `$` after it. No IDL name holds a `$`, so the new name
// can clash with nothing, and the runtime finds the IDL name by dropping it.

const words = (text: string): string[] => text.trim().split(/\s+/);

const KEYWORDS = words(`
  arguments await break case catch class const continue debugger default delete do else enum eval export extends false
  finally for function if implements import in instanceof interface let new null package private protected public return
  static super switch this throw true try typeof var void while with yield`);

const TYPESCRIPT_WORDS = words(`
  abstract accessor any as asserts async bigint boolean declare global infer intrinsic is keyof module namespace never
  number object of out readonly satisfies string symbol type undefined unique unknown using`);

/** What generated code, or the code that a transpiler makes of it, refers to. */
const IN_USE = words('Map Promise Uint8Array Object exports require globalThis members __dirname __filename');

const OBJECT_PROPERTIES = words(`
  constructor hasOwnProperty isPrototypeOf propertyIsEnumerable toLocaleString toString valueOf __proto__
  __defineGetter__ __defineSetter__ __lookupGetter__ __lookupSetter__`);

const escaper = (...lists: string[][]): ((name: string) => string) => {
  const taken = new Set(lists.flat());
  return (name) => (taken.has(name) ? `${name}$` : name);
};

/** A name that can be declared. */
export const bindingName = escaper(KEYWORDS, TYPESCRIPT_WORDS, IN_USE, ['then', '__proto__']);
export const parameterName = escaper(KEYWORDS);
export const propertyName = escaper(['__proto__']);
/** For operations and `state` members. */
export const methodName = escaper(OBJECT_PROPERTIES, words('then toJSON get_state set_state view_change'));

const objectSafeName = escaper(OBJECT_PROPERTIES);
const errorSafeName = escaper(OBJECT_PROPERTIES, words('name message stack'));
const inModule = escaper(words('then __proto__'));
const inType = escaper(OBJECT_PROPERTIES, ['then']);
const inInterface = escaper(OBJECT_PROPERTIES, words('then name ids operations state narrow'));
const inException = escaper(
  OBJECT_PROPERTIES,
  words('then name length prototype apply arguments bind call caller'),
  words('captureStackTrace isError prepareStackTrace stackTraceLimit'),
);

export function memberName({ name, type, optional }: Member, owner: Definition): string {
  if (owner.kind !== 'exception') return optional ? objectSafeName(name) : propertyName(name);
  const fitsError = (name === 'name' || name === 'message') && !optional && unaliased(type).kind === 'string';
  return fitsError ? name : errorSafeName(name);
}

/** The name under which users find a definition in its parent, or among the exports of its file. */
export function publicName(name: string, parent: Definition | undefined): string {
  if (!parent || parent.kind === 'module') return inModule(name);
  return parent.kind === 'interface'
    ? inInterface(name)
    : parent.kind === 'exception'
      ? inException(name)
      : inType(name);
}

/** Everything is declared at the top of its file, where no inner name can hide an outer one. */
export function flatName(scopedName: readonly string[]): string {
  return bindingName(scopedName.join('$'));
}

export function scopedName(definition: Declared): string {
  return definition.scopedName.join('::');
}

/** Gives `name`, or it with the lowest number that makes it new, ignoring case as some file systems do. */
export function claim(taken: Set<string>, name: string): string {
  let unique = name;
  for (let number = 2; taken.has(unique.toLowerCase()); number++) unique = `${name}_${number}`;
  taken.add(unique.toLowerCase());
  return unique;
}
