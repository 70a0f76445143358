import { inspect } from 'node:util';
import { BAD_PARAM } from '../exceptions.js';
import { checkKeys, checkOptions, overlay, type CallOptions, type CallStyle } from './call-options.js';
import type { InterfaceType, Operation } from './operation.js';
import type { GroupChange, Member } from './view.js';

/** One member's answer to a call made through `$collect`. */
export type Reply<T> = { readonly member: Member; readonly rank: number } & (
  { readonly status: 'fulfilled'; readonly value: T } | { readonly status: 'rejected'; readonly reason: Error }
);

/** The operations of `R`, each giving the members' replies in place of one result. */
export type Collecting<R> = {
  readonly [K in Exclude<keyof R, keyof Reference>]: R[K] extends (...values: infer A) => Promise<infer T>
    ? (...values: A) => Promise<Reply<T>[]>
    : never;
};

/** The group behind a reference. */
export interface Target {
  readonly groupId: string;
  /** The repository ids of the group's interface and its bases. */
  readonly ids: readonly string[];
  /** The reference string, with the members as last known. */
  stringify(): string;
  /** Never throws: every failure is a rejection. */
  invoke(operation: Operation, values: readonly unknown[], options: CallOptions, collect: boolean): Promise<unknown>;
  watch(options: CallOptions): AsyncIterableIterator<GroupChange>;
}

interface Binding {
  readonly target: Target;
  readonly type: InterfaceType | undefined;
  readonly options: CallOptions;
  readonly collect: boolean;
}

let bindingOf: (reference: Reference) => Binding;

/** A reference to an object group. Narrowing it to an interface adds that interface's operations. */
export class Reference {
  readonly #binding: Binding;

  static {
    bindingOf = (reference) => reference.#binding;
  }

  constructor(binding: Binding) {
    this.#binding = binding;
  }

  /** The same group, called with these options on top of this reference's own. */
  $with(options: CallOptions): this {
    checkOptions(options);
    return instantiate({ ...this.#binding, options: overlay(this.#binding.options, options) }) as this;
  }

  /** The same group, with each call giving the members' own replies, by rank. */
  $collect(style: CallStyle): Collecting<this> {
    checkOptions({ style });
    const collecting: object = instantiate({
      ...this.#binding,
      options: { ...this.#binding.options, style },
      collect: true,
    });
    return collecting as Collecting<this>;
  }

  /** The group's view and state value now, and then after each change, in order. It throws rather than skip one. */
  $watch(options: Pick<CallOptions, 'signal' | 'timeoutMs'> = {}): AsyncIterableIterator<GroupChange> {
    checkKeys('watch option', options, ['signal', 'timeoutMs']);
    checkOptions(options);
    return this.#binding.target.watch(overlay(this.#binding.options, options));
  }

  [inspect.custom](): string {
    const { type, target } = this.#binding;
    return `[Reference ${type?.name ?? target.ids[0] ?? ''} ${target.groupId}]`;
  }
}

const classes = new WeakMap<InterfaceType, typeof Reference>();

function classFor(type: InterfaceType): typeof Reference {
  let Narrowed = classes.get(type);
  if (Narrowed) return Narrowed;
  Narrowed = class extends Reference {};
  for (const operation of type.operations.values()) {
    Object.defineProperty(Narrowed.prototype, operation.method, {
      value(this: Reference, ...values: unknown[]) {
        const { target, options, collect } = bindingOf(this);
        return target.invoke(operation, values, options, collect);
      },
    });
  }
  classes.set(type, Narrowed);
  return Narrowed;
}

function instantiate(binding: Binding): Reference {
  return new (binding.type ? classFor(binding.type) : Reference)(binding);
}

/** A reference with no operations yet. */
export function referenceTo(target: Target): Reference {
  return instantiate({ target, type: undefined, options: {}, collect: false });
}

export function targetOf(reference: unknown): Target {
  if (!(reference instanceof Reference)) {
    if (typeof reference === 'object' && reference !== null && '$collect' in reference) {
      const advice = 'set "type": "module" in package.json, and check `npm ls objectgroup`';
      throw new BAD_PARAM(`the reference comes from a second copy of objectgroup; ${advice}`);
    }
    throw new BAD_PARAM(`expected an object reference, got ${inspect(reference, { depth: 0, maxStringLength: 40 })}`);
  }
  return bindingOf(reference).target;
}

/** Gives the reference the methods of `type`, once the group is known to implement it. */
export function narrow(reference: Reference, type: InterfaceType): Reference {
  const { ids } = targetOf(reference);
  if (!ids.includes(type.ids[0] ?? '')) {
    throw new BAD_PARAM(`the group implements ${ids[0] ?? 'nothing'}, not ${type.name} (${type.ids[0] ?? ''})`);
  }
  return instantiate({ ...bindingOf(reference), type, collect: false });
}
