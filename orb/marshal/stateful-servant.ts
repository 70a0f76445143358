import { MARSHAL } from '../exceptions.js';
import { idlName, isRepeated, type Field } from '../object/idl-type.js';
import { Servant } from '../object/servant.js';
import { isList, show } from '../unknown-values.js';
import { defaultValue } from './codecs.js';
import { attach, detach, type Detached } from './detached.js';

/** A `state` member's name, and its value or a run of its elements. */
export type StateItem = [name: string, ...Detached];

/** A large collection moves in many items, so that neither side holds it twice. */
const ITEM_BYTES = 64 * 1024;
const MAX_RUN = 1024;

/** The base of a servant whose state is the `state` members of its interface. */
export abstract class StatefulServant extends Servant<StateItem> {
  *get_state(): Iterable<StateItem> {
    for (const field of this.$interface.state) {
      const itemOf = (value: unknown): StateItem => [
        idlName(field.property),
        ...detach(field, value, `the state of ${this.$interface.name}`),
      ];
      const value: unknown = Reflect.get(this, field.property);
      const kind = isDivisible(field) ? field.type.$shape.kind : undefined;
      if (kind === 'list' && isList(value)) yield* inRuns(value, itemOf);
      else if (kind === 'map' && value instanceof Map) yield* inRuns(value, (run) => itemOf(new Map(run)));
      else yield itemOf(value);
    }
  }

  async set_state(items: AsyncIterable<StateItem>): Promise<void> {
    const { name: owner, state } = this.$interface;
    const fields = new Map(state.map((field) => [idlName(field.property), field]));
    for (const { property, type } of state) Reflect.set(this, property, defaultValue(type));
    for await (const item of items) {
      if (!isStateItem(item)) throw new MARSHAL(`${show(item)} is not an item of the state of ${owner}`);
      const [name, ...detached] = item;
      const field = fields.get(name);
      // The donor may have a later version of the interface, with more members.
      if (!field) continue;
      const value = attach(field, detached, `the state of ${owner}`);
      const whole: unknown = Reflect.get(this, field.property);
      Reflect.set(this, field.property, isDivisible(field) ? append(whole, value) : value);
    }
  }
}

/**
 * Returns a function that takes the servant's items in order and returns the elements in each. Where a `state` member
 * is split into items depends on the size of its references, so replicas can be compared only element by element.
 */
export function stateElements(servant: Servant<unknown>): (item: unknown) => unknown[] {
  const state = servant instanceof StatefulServant ? servant.$interface.state : [];
  const fields = new Map(state.map((field) => [idlName(field.property), { field, index: 0 }]));
  return (item) => {
    if (!isStateItem(item)) return [item];
    const [name, ...detached] = item;
    const member = fields.get(name);
    if (!member) return [item];
    const value = attach(member.field, detached, `the state of ${servant.$interface.name}`);
    if (isList(value)) return value.map((element) => [name, member.index++, element]);
    return value instanceof Map ? Array.from(value, (entry) => [name, entry]) : [[name, value]];
  };
}

function isStateItem(item: unknown): item is StateItem {
  return isList(item) && typeof item[0] === 'string' && item[1] instanceof Uint8Array && item[2] instanceof Map;
}

/** A bound can be checked only on the whole. */
function isDivisible({ type: { $shape: shape } }: Field): boolean {
  return isRepeated(shape) && shape.bound === undefined;
}

/** An element's size is known only once it is encoded, so each run's length is judged from the one before. */
function* inRuns<T>(elements: Iterable<T>, itemOf: (run: T[]) => StateItem): Iterable<StateItem> {
  let run: T[] = [];
  let length = 1;
  for (const element of elements) {
    if (run.push(element) < length) continue;
    const item = itemOf(run);
    length = Math.min(2 * length, MAX_RUN, Math.ceil((length * ITEM_BYTES) / item[1].length));
    run = [];
    yield item;
  }
  if (run.length > 0) yield itemOf(run);
}

function append(whole: unknown, run: unknown): unknown {
  if (whole instanceof Map && run instanceof Map) for (const [key, element] of run) whole.set(key, element);
  else if (Array.isArray(whole) && isList(run)) for (const element of run) whole.push(element);
  return whole;
}
