import { ANY } from '../any-format.js';
import { messageType, scalar, type FieldType, type MessageDescriptor } from './descriptor.js';
import { buildMessage, type FieldPlan } from './message-builder.js';

/** The message that carries an `any`. */
export function anyMessage(fullName: string): MessageDescriptor {
  const self = messageType(fullName);
  const inner = (name: string): FieldType => messageType(`${fullName}.${name}`);
  const types: Record<keyof typeof ANY, FieldType> = {
    boolean: scalar('bool'),
    number: scalar('double'),
    string: scalar('string'),
    bigint: scalar('string'),
    bytes: scalar('bytes'),
    date: scalar('double'),
    array: inner('Items'),
    map: inner('Entries'),
    set: inner('Items'),
    object: inner('Properties'),
    reference: scalar('string'),
    typed: inner('Typed'),
    utf16: scalar('bytes'),
    dictionary: inner('Properties'),
  };
  const nested: Record<string, FieldPlan[]> = {
    Items: [{ name: 'items', type: self, presence: 'repeated' }],
    Entries: [{ name: 'entries', type: inner('Entry'), presence: 'repeated' }],
    Entry: [
      { name: 'key', type: self },
      { name: 'value', type: self },
    ],
    Properties: [{ name: 'properties', type: inner('Property'), presence: 'repeated' }],
    Property: [
      { name: 'key', type: scalar('string') },
      { name: 'value', type: self },
    ],
    Typed: [
      { name: 'schema', type: scalar('string') },
      { name: 'value', type: scalar('bytes') },
    ],
  };
  const numbers: Readonly<Record<string, number>> = ANY;
  const kinds = Object.entries(types).sort(([a], [b]) => (numbers[a] ?? 0) - (numbers[b] ?? 0));
  return {
    ...buildMessage(
      fullName,
      kinds.map(([kind, type]) => ({ name: `${kind}_value`, type, presence: 'oneof' })),
    ),
    nestedType: Object.entries(nested).map(([name, fields]) => buildMessage(`${fullName}.${name}`, fields)),
  };
}
