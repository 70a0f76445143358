import type { Branch, IdlType, UnionShape } from '../object/idl-type.js';
import { isRecord, show } from '../unknown-values.js';
import { optionalField } from './field-codecs.js';
import { messageCodec } from './message-mapping.js';
import { atProperty, expected, Mismatch } from './mismatch.js';
import type { Budget, Codec } from './wire.js';

const ABSENT = Symbol('absent');

/** Whether the branch's name alone tells the discriminator, so that values leave it out. */
function isImplied(branch: Branch): boolean {
  return branch.labels.length === 1 && !branch.isDefault;
}

/**
 * The discriminator is field 1, and the branches are a `oneof` from field 2. Clients in other languages may send
 * either alone.
 */
export function unionCodec(shape: UnionShape, codecOf: (type: IdlType) => Codec): Codec {
  const { name, branches } = shape;
  const fallback = branches.find(({ isDefault }) => isDefault);
  const byLabel = new Map<unknown, Branch>(branches.flatMap((branch) => branch.labels.map((label) => [label, branch])));
  const select = (discriminator: unknown): Branch | undefined => byLabel.get(discriminator) ?? fallback;
  const wrongLabel = (discriminator: unknown, branch: Branch | undefined): Mismatch =>
    atProperty(expected(`a value that selects ${branch?.name ?? 'no branch'}`, discriminator), 'discriminator');

  function split(union: unknown): unknown[] {
    if (!isRecord(union)) throw expected(`an object (union ${name})`, union);
    const branch = branches.find((candidate) => candidate.name === union.kind);
    if (!branch && (union.kind !== null || fallback)) {
      throw atProperty(expected(`one of ${branches.map((each) => show(each.name)).join(', ')}`, union.kind), 'kind');
    }
    const discriminator = union.discriminator ?? (branch && isImplied(branch) ? branch.labels[0] : undefined);
    if (select(discriminator) !== branch) throw wrongLabel(discriminator, branch);
    return [discriminator, ...branches.map((each) => (each === branch ? union.value : ABSENT))];
  }

  function join([sent, ...values]: unknown[], budget: Budget): unknown {
    const [chosen, another] = branches.filter((_, index) => values[index] !== ABSENT);
    if (another) throw new Mismatch('has more than one branch');
    const discriminator = sent === ABSENT ? (chosen?.labels[0] ?? codecOf(shape.discriminator).zero(budget)) : sent;
    const branch = select(discriminator);
    if (chosen && chosen !== branch) throw wrongLabel(discriminator, chosen);
    if (!branch) return { kind: null, discriminator };
    const value = chosen ? values[branches.indexOf(chosen)] : codecOf(branch.type).zero(budget);
    return isImplied(branch) ? { kind: branch.name, value } : { kind: branch.name, discriminator, value };
  }

  return messageCodec({
    fields: () => [
      { property: 'discriminator', codec: optionalField(codecOf(shape.discriminator), ABSENT) },
      ...branches.map(({ type }) => ({ property: 'value', codec: optionalField(codecOf(type), ABSENT) })),
    ],
    split,
    join,
  });
}
