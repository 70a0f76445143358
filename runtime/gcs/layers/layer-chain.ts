import type { Clock } from '../../../orb/environment/environment.js';
import type { FrameParts } from '../../../orb/transport/framing.js';
import type { PeerMonitor } from '../peers/peer-monitor.js';
import type { Envelope } from '../peers/protocol.js';
import { PortId } from '../port.js';
import type { StackedLayer } from './layer.js';
import { descend, PieceAssembler } from './pieces.js';

type SendFrame = (frame: FrameParts, lazy?: boolean) => void;

/**
 * Guarantee: a frame comes out of a member's layers as it went into the sender's, or not at all. If a layer is the
 * cause, `failed` follows, and nothing more passes between the two members until `resume`.
 *
 * The frames that agree on views go round the layers. So a joiner with another stack can be told why it is refused,
 * and a member whose layer has failed can still leave.
 */
export class LayerChain {
  readonly #layers: readonly StackedLayer[];
  readonly #clock: Clock;
  readonly #failed: (member: string, viewId: number, error: unknown) => void;
  /** A cast goes to every member as one object, and so goes down once. */
  readonly #descended = new WeakMap<FrameParts, FrameParts[]>();
  readonly #ascents = new WeakMap<PeerMonitor, PieceAssembler>();
  readonly #severed = new Set<string>();

  constructor(
    layers: readonly StackedLayer[],
    clock: Clock,
    failed: (member: string, viewId: number, error: unknown) => void,
  ) {
    this.#layers = layers;
    this.#clock = clock;
    this.#failed = failed;
  }

  wrap({ receiver, viewId, layer }: Envelope, line: SendFrame): SendFrame {
    if (goesRound(layer)) return line;
    return (frame, lazy) => {
      if (this.#severed.has(receiver)) return;
      try {
        const pieces = this.#descended.get(frame) ?? descend(this.#layers, frame);
        this.#descended.set(frame, pieces);
        for (const piece of pieces) line(piece, lazy);
      } catch (error) {
        this.#severed.add(receiver);
        // The layer above is in the middle of something.
        this.#clock.defer(() => this.#failed(receiver, viewId, error));
      }
    };
  }

  /** Gives the frame, if these bytes complete one. */
  take({ sender, viewId, layer }: Envelope, bytes: Uint8Array, from: PeerMonitor): Uint8Array | undefined {
    if (goesRound(layer)) return bytes;
    if (this.#severed.has(sender)) return undefined;
    let ascent = this.#ascents.get(from);
    if (!ascent) this.#ascents.set(from, (ascent = new PieceAssembler(this.#layers)));
    try {
      return ascent.add(bytes);
    } catch (error) {
      this.#ascents.delete(from);
      this.#severed.add(sender);
      this.#failed(sender, viewId, error);
      return undefined;
    }
  }

  /** With one member, or with all. */
  resume(member?: string): void {
    if (member === undefined) this.#severed.clear();
    else this.#severed.delete(member);
  }
}

function goesRound(layer: number): boolean {
  return layer === PortId.membership || layer === PortId.engine;
}
