import { inspect } from 'node:util';
import { BAD_PARAM } from '../exceptions.js';
import { address, list, message, text, type Decoded } from '../wire/message.js';
import type { Member } from './view.js';

/** Key-value pairs that describe a member, set when it joins. Each release passes on the keys that it does not know. */
export type Labels = Readonly<Record<string, string | undefined>>;

const label = message({ key: [1, text], value: [2, text] });
export const wireLabels = list(label);
type WireLabels = readonly Decoded<typeof label>[];

export function labelsToWire(labels: Labels): WireLabels {
  return Object.entries(labels).flatMap(([key, value]) => (value === undefined ? [] : { key, value }));
}

export function labelsFromWire(wire: WireLabels): Labels {
  return Object.fromEntries(wire.map(({ key, value }) => [key, value]));
}

/** The member as users see it. */
export function publicMember({
  id,
  address,
  labels: { name, zone, site },
}: Member & { readonly labels: Labels }): Member {
  return Object.freeze({
    id,
    address,
    ...(name !== undefined && { name }),
    ...(zone !== undefined && { zone }),
    ...(site !== undefined && { site }),
  });
}

/** A member as it is sent to processes outside its group. */
export const labelledMember = message({ id: [1, text], address: [2, address], labels: [3, wireLabels] });
type LabelledMember = Decoded<typeof labelledMember>;

export function memberToWire(member: Member & { readonly labels: Labels }): LabelledMember {
  return { id: member.id, address: member.address, labels: labelsToWire(member.labels) };
}

export function memberFromWire(wire: LabelledMember): Member {
  return publicMember({ id: wire.id, address: wire.address, labels: labelsFromWire(wire.labels) });
}

/** Labels must be printable, because they reach logs and terminals unescaped. */
export function checkLabel(option: string, value: unknown): void {
  if (value === undefined || (typeof value === 'string' && /^[^\p{C}\p{Z}]{1,128}$/u.test(value))) return;
  const given = inspect(value, { maxStringLength: 40 });
  throw new BAD_PARAM(`${option} must be 1 to 128 printable characters with no spaces, not ${given}`);
}
