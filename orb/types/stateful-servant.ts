import { MARSHAL } from '../exceptions.js';
import { Servant } from '../servant.js';
import { defaultValue } from './codecs.js';
import { attach, detach, type Detached } from './detached.js';
import { idlName, isRepeated, type Field } from './idl-type.js';
import { isList, show } from './mismatch.js';

/** A `state` member's name, and its value or a run of its elements. */
export type StateItem = [name: string, ...Detached];

/** A large collection moves in many items, so that neither side holds it twice. */
const ELEMENTS_PER_ITEM = 128;

/** The base of a servant whose state is the `state` members of its interface. */
export abstract class StatefulServant extends Servant<StateItem> {
  *get_state(): Iterable<StateItem> {
    for (const field of this.$interface.state) {
      for (const value of split(field, Reflect.get(this, field.property))) {
        yield [idlName(field.property), ...detach(field, value, `the state of ${this.$interface.name}`)];
      }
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

function isStateItem(item: unknown): boolean {
  return isList(item) && typeof item[0] === 'string' && item[1] instanceof Uint8Array && item[2] instanceof Map;
}

/** A bound can be checked only on the whole. */
function isDivisible({ type: { $shape: shape } }: Field): boolean {
  return isRepeated(shape) && shape.bound === undefined;
}

function* split(field: Field, value: unknown): Iterable<unknown> {
  const shape = field.type.$shape;
  if (shape.kind === 'list' && isDivisible(field) && isList(value)) {
    for (let start = 0; start < value.length; start += ELEMENTS_PER_ITEM) {
      yield value.slice(start, start + ELEMENTS_PER_ITEM);
    }
  } else if (shape.kind === 'map' && isDivisible(field) && value instanceof Map) {
    let run = new Map<unknown, unknown>();
    for (const [key, element] of value) {
      if (run.set(key, element).size < ELEMENTS_PER_ITEM) continue;
      yield run;
      run = new Map();
    }
    yield run;
  } else {
    yield value;
  }
}

function append(whole: unknown, run: unknown): unknown {
  if (whole instanceof Map && run instanceof Map) for (const [key, element] of run) whole.set(key, element);
  else if (Array.isArray(whole) && isList(run)) for (const element of run) whole.push(element);
  return whole;
}
