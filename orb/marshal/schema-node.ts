import { MARSHAL } from '../exceptions.js';
import { isList, isRecord, show } from '../unknown-values.js';

const NAME = /^(?!__proto__$)[A-Za-z_]\w*\$?$/;
const SCOPED_NAME = /^\w+(::\w+)*$/;

/** A place in a schema's JSON, which came from another process and is checked as it is read. */
export class SchemaNode {
  readonly value: unknown;
  readonly #path: string;

  constructor(value: unknown, path: string) {
    this.value = value;
    this.#path = path;
  }

  invalid(wanted: string): MARSHAL {
    return new MARSHAL(`${this.#path} must be ${wanted}, not ${show(this.value)}`);
  }

  get(key: string): SchemaNode {
    if (!isRecord(this.value)) throw this.invalid('an object');
    return new SchemaNode(this.value[key], `${this.#path}.${key}`);
  }

  optional(key: string): SchemaNode | undefined {
    const node = this.get(key);
    return node.value === undefined ? undefined : node;
  }

  items(least = 0): SchemaNode[] {
    if (!isList(this.value) || this.value.length < least) throw this.invalid(`an array of ${least} or more`);
    return this.value.map((item, index) => new SchemaNode(item, `${this.#path}[${index}]`));
  }

  /** Items that each have a `name` of their own. */
  namedItems(): SchemaNode[] {
    const items = this.items();
    const names = new Set(items.map((item) => item.get('name').name()));
    if (names.size < items.length) throw this.invalid('free of repeated names');
    return items;
  }

  text(): string {
    if (typeof this.value !== 'string') throw this.invalid('a string');
    return this.value;
  }

  name(): string {
    if (!NAME.test(this.text())) throw this.invalid('an identifier');
    return this.text();
  }

  scopedName(): string {
    if (!SCOPED_NAME.test(this.text())) throw this.invalid('a scoped name');
    return this.text();
  }

  flag(): boolean {
    if (this.value !== undefined && typeof this.value !== 'boolean') throw this.invalid('a boolean');
    return this.value ?? false;
  }

  integer(least: number, most: number): number {
    const { value } = this;
    if (typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most) return value;
    throw this.invalid(`a whole number from ${least} to ${most}`);
  }

  oneOf<T extends string>(choices: readonly T[]): T {
    const choice = choices.find((candidate) => candidate === this.value);
    if (choice === undefined) throw this.invalid(`one of ${choices.join(', ')}`);
    return choice;
  }
}
