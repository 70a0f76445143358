import { BAD_PARAM, messageOf } from '../../../orb/exceptions.js';
import type { Ordering } from '../endpoint.js';
import type { LayerSpec } from './layer.js';

/** A parsed stack string. The names of its layers have not been checked yet. */
export interface StackSpec {
  readonly ordering: Ordering;
  /** The layers between MBRSHIP and COM, top first. */
  readonly layers: readonly LayerSpec[];
}

const ORDERINGS = ['total', 'causal', 'fifo'] as const;
const TOPS = ORDERINGS.map((ordering) => ordering.toUpperCase());
const FIXED = [...TOPS, 'MBRSHIP', 'COM'];
const MAX_LENGTH = 1024;
const MAX_LAYERS = 16;

export const LAYER_NAME = /^[A-Za-z]\w*$/;
const DESCRIPTOR = /^(\w+)\s*(?:\(([^()]*)\))?$/;
const ARGUMENT = /^([A-Za-z]\w*)\s*=\s*([\w.+/@-]+)$/;

export function isFixed(name: string): boolean {
  return FIXED.includes(name);
}

/** Takes a preset, or layers from the top down with colons between. */
export function parseStack(text: unknown): StackSpec {
  const preset = ORDERINGS.find((ordering) => ordering === text);
  if (preset) return { ordering: preset, layers: [] };
  if (typeof text !== 'string' || !text.includes(':') || text.length > MAX_LENGTH) {
    const forms = `${ORDERINGS.join(', ')}, or up to ${MAX_LENGTH} characters such as TOTAL:MBRSHIP:FRAG(size=65536):COM`;
    throw new BAD_PARAM(`stack must be ${forms}, not ${JSON.stringify(messageOf(text))}`);
  }
  const refuse = (reason: string): never => {
    throw new BAD_PARAM(`the stack ${JSON.stringify(text)} cannot work: ${reason}`);
  };
  const specs = text.split(':').map((descriptor) => parseLayer(descriptor.trim(), refuse));
  const names = specs.map(({ name }) => name);
  const ordering = ORDERINGS[TOPS.indexOf(names[0] ?? '')];
  if (!ordering) return refuse(`its top layer must be the ordering (${TOPS.join(', ')}), not ${names[0] ?? ''}`);
  const problem = misplacement(names);
  if (problem !== undefined) refuse(problem);
  const withArguments = specs.find(({ name, values }) => isFixed(name) && Object.keys(values).length > 0);
  if (withArguments) refuse(`${withArguments.name} takes no arguments`);
  return { ordering, layers: specs.slice(2, -1) };
}

/** The canonical text of a stack. */
export function formatStack({ ordering, layers }: StackSpec): string {
  const descriptors = layers.map(({ name, values }) => {
    const pairs = Object.entries(values).map(([key, value]) => `${key}=${value}`);
    return pairs.length === 0 ? name : `${name}(${pairs.sort().join()})`;
  });
  return [ordering.toUpperCase(), 'MBRSHIP', ...descriptors, 'COM'].join(':');
}

function parseLayer(descriptor: string, refuse: (reason: string) => never): LayerSpec {
  const [, name = '', list = ''] = DESCRIPTOR.exec(descriptor) ?? [];
  if (!LAYER_NAME.test(name)) refuse(`${JSON.stringify(descriptor)} is not NAME or NAME(key=value, ...)`);
  const values = new Map<string, string>();
  for (const argument of list.trim() === '' ? [] : list.split(',')) {
    const [, key, value] = ARGUMENT.exec(argument.trim()) ?? [];
    if (key === undefined || value === undefined) {
      const form = 'key=value, with a value of letters, digits and . _ + - / @';
      return refuse(`the argument ${JSON.stringify(argument.trim())} of ${name} is not ${form}`);
    }
    if (values.has(key)) refuse(`${name} is given ${key} twice`);
    values.set(key, value);
  }
  return { name, values: Object.fromEntries(values) };
}

function misplacement(names: readonly string[]): string | undefined {
  const twice = names.find((name, index) => names.indexOf(name) < index);
  if (twice !== undefined) return `it has ${twice} twice`;
  const second = names.slice(1).find((name) => TOPS.includes(name));
  if (second !== undefined) return `it has two orderings, ${names[0] ?? ''} and ${second}`;
  if (names[1] !== 'MBRSHIP')
    return `the ordering needs views, so MBRSHIP must be right beneath it, not ${names[1] ?? ''}`;
  if (names.at(-1) !== 'COM') return `its bottom layer must be COM, the network, not ${names.at(-1) ?? ''}`;
  return names.length > MAX_LAYERS ? `it has more than ${MAX_LAYERS} layers` : undefined;
}
