import { messageType, type FieldDescriptor, type FieldType, type MessageDescriptor } from './descriptor.js';

export interface FieldPlan {
  readonly name: string;
  /** Set for a generated name, which is renamed if it clashes with a name from the user's IDL. */
  readonly invented?: boolean;
  readonly type: FieldType;
  readonly presence?: 'repeated' | 'optional' | 'oneof';
  /** Makes the field a `map` from this type to `type`. */
  readonly key?: FieldType;
}

/** Hands out names, adding a number to one whose `fold` is already taken. */
export class Names {
  readonly #taken = new Set<string>();
  readonly #fold: (name: string) => string;

  constructor(fold = (name: string): string => name) {
    this.#fold = fold;
  }

  claim(name: string): string {
    let unique = name;
    for (let number = 2; this.#taken.has(this.#fold(unique)); number++) unique = `${name}_${number}`;
    this.#taken.add(this.#fold(unique));
    return unique;
  }
}

/** proto3 refuses two fields, or two enumerators, that differ only in case and underscores. */
export function looseNames(): Names {
  return new Names((name) => name.replaceAll('_', '').toLowerCase());
}

export function pascalCase(name: string): string {
  return camelCase(`_${name}`);
}

function camelCase(name: string): string {
  return name.replace(/_+(.?)/g, (_, letter: string) => letter.toUpperCase());
}

/** Numbers the fields from 1, and adds what protoc itself would for maps and optional fields. */
export function buildMessage(fullName: string, plans: readonly FieldPlan[]): MessageDescriptor {
  const names = looseNames();
  const claim = ({ name }: FieldPlan): string => names.claim(name.replace(/^_+/, '').replace(/^(?![A-Za-z])/, 'field'));
  const given = plans.map((plan) => (plan.invented ? undefined : claim(plan)));
  const named = plans.map((plan, index) => ({ ...plan, name: given[index] ?? claim(plan) }));
  const oneofDecl = plans.some(({ presence }) => presence === 'oneof') ? [{ name: names.claim('kind') }] : [];
  const nestedType: MessageDescriptor[] = [];

  const field = named.map(({ name, type, presence, key }, index): FieldDescriptor => {
    const place = { name, jsonName: camelCase(name), number: index + 1 };
    const base = { ...place, ...type, label: 'LABEL_OPTIONAL' } as const;
    if (key) {
      const wanted = `${pascalCase(name)}Entry`;
      const isFree = named.every((other) => other.name !== wanted);
      const entryName = `${fullName}.${isFree ? wanted : names.claim(wanted)}`;
      const entry = buildMessage(entryName, [
        { name: 'key', type: key },
        { name: 'value', type },
      ]);
      nestedType.push(isFree && canBeMapKey(key) ? { ...entry, options: { mapEntry: true } } : entry);
      return { ...place, ...messageType(entryName), label: 'LABEL_REPEATED' };
    }
    if (presence === 'repeated') return { ...base, label: 'LABEL_REPEATED' };
    if (presence === 'oneof') return { ...base, oneofIndex: 0 };
    if (presence === 'optional')
      return { ...base, proto3Optional: true, oneofIndex: oneofDecl.push({ name: `_${name}` }) - 1 };
    return base;
  });
  return { name: fullName.slice(fullName.lastIndexOf('.') + 1), field, nestedType, enumType: [], oneofDecl };
}

function canBeMapKey({ type }: FieldType): boolean {
  return /^TYPE_(BOOL|STRING|U?INT\d+)$/.test(type);
}
