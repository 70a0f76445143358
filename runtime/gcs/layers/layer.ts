import type { LayerDump } from '../../../orb/object/layer-dump.js';

export type LayerFields = LayerDump['fields'];

/**
 * Changes the frames that one member sends to another. Both methods are synchronous, leave their input as it is, and
 * treat each frame by itself: the stack keeps a frame's pieces together, and may send them to several members.
 */
export interface StackLayer {
  /** What to send in place of the frame: one piece, or several. */
  down(frame: Uint8Array): Uint8Array | readonly Uint8Array[];
  /** Restores the frame, from all the pieces that `down` made of it. */
  up(pieces: readonly [Uint8Array, ...Uint8Array[]]): Uint8Array;
  dump?(): LayerFields;
}

/**
 * The class of a layer. Each servant that joins gets its own instance. The constructor throws to refuse an argument.
 */
export interface StackLayerClass<L extends StackLayer = StackLayer> {
  new (values: Readonly<Record<string, string>>): L;
  /** The names of the arguments that the layer takes. None by default. */
  readonly parameters?: readonly string[];
}

/** A layer as a stack string names it. */
export interface LayerSpec {
  readonly name: string;
  readonly values: Readonly<Record<string, string>>;
}

export interface StackedLayer extends LayerSpec {
  readonly layer: StackLayer;
}
