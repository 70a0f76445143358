import { BAD_PARAM, messageOf } from '../../../orb/exceptions.js';
import { Frag } from './frag.js';
import type { LayerSpec, StackedLayer, StackLayerClass } from './layer.js';
import { isFixed, LAYER_NAME } from './stack-string.js';

/** The application's own layers, by their names in a stack string. */
export type OwnLayers = Readonly<Record<string, StackLayerClass>>;

const BUILT_IN: OwnLayers = { FRAG: Frag };

/** Layers of the Horus toolkit that are not needed here, each with the reason. */
const UNNEEDED = new Map([
  ['NAK', 'TCP already resends what is lost, and keeps the order'],
  ['NNAK', 'TCP already resends what is lost, and keeps the order'],
  ['CHKSUM', 'TCP already checks what it carries'],
  ['FC', 'TCP already has flow control, and a slow member holds back new calls'],
  ['SIGN', 'the tls option signs every link'],
  ['CRYPT', 'the tls option encrypts every link'],
  ['STABLE', 'the ordering always tracks stability'],
  ['MERGE', 'a member that was cut off joins again by itself'],
]);

export function checkLayers(layers: unknown): asserts layers is OwnLayers {
  if (typeof layers !== 'object' || layers === null || Symbol.iterator in layers)
    throw new BAD_PARAM('layers must be an object of classes by name, such as { COMPRESS: Compress }');
  for (const [name, Layer] of Object.entries(layers)) {
    const label = `the layer ${JSON.stringify(name)}`;
    if (!LAYER_NAME.test(name)) throw new BAD_PARAM(`${label} needs a name of letters, digits and underscores`);
    if (isFixed(name) || Object.hasOwn(BUILT_IN, name)) throw new BAD_PARAM(`${label} is built in`);
    if (typeof Layer !== 'function') throw new BAD_PARAM(`${label} must be a class`);
  }
}

export function makeLayer(spec: LayerSpec, own: OwnLayers = {}): StackedLayer {
  const { name, values } = spec;
  const known = new Map(Object.entries({ ...BUILT_IN, ...own }));
  const Layer = known.get(name);
  if (!Layer) {
    const unneeded = UNNEEDED.get(name);
    if (unneeded !== undefined) throw new BAD_PARAM(`leave the layer ${name} out of the stack: ${unneeded}`);
    const has = [...known.keys()].join(', ');
    throw new BAD_PARAM(`the stack has the unknown layer ${name}; this ORB has ${has}, and init's layers adds others`);
  }
  const { parameters = [] } = Layer;
  const stray = Object.keys(values).find((key) => !parameters.includes(key));
  if (stray !== undefined)
    throw new BAD_PARAM(`the layer ${name} has no argument ${stray}; it takes ${parameters.join(', ') || 'none'}`);
  try {
    const layer = new Layer({ ...values });
    if (typeof layer.down !== 'function' || typeof layer.up !== 'function')
      throw new TypeError('it must have the methods down and up');
    return { ...spec, layer };
  } catch (cause) {
    throw new BAD_PARAM(`the layer ${name} cannot be used: ${messageOf(cause)}`, 'no', { cause });
  }
}
