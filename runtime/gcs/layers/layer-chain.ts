import type { Clock } from '../../../orb/environment/environment.js';
import type { FrameParts } from '../../../orb/transport/framing.js';
import type { PeerMonitor } from '../peers/peer-monitor.js';
import type { Envelope } from '../peers/protocol.js';
import { PortId } from '../port.js';
import type { StackedLayer } from './layer.js';
import { descend, PieceAssembler } from './pieces.js';

type SendFrame = (frame: FrameParts, lazy?: boolean) => void;

/**
 * Passes one member's frames through the layers of its stack.
 *
 * Guarantee: a frame comes out of the receiver's layers as it went into the sender's, or not at all. If a layer loses a
 * frame, `failed` is called, and no further frame passes between the two members until `resume`.
 *
 * The frames of membership and of the engine bypass the layers. So a joiner with a different stack can be told why it
 * is refused, and a member whose layer has failed can still leave.
 */
export class LayerChain {
  readonly #layers: readonly StackedLayer[];
  readonly #clock: Clock;
  readonly #failed: (member: string, viewId: number, error: unknown) => void;
  /** A cast is sent to every member as the same object, so it passes through the layers only once. */
  readonly #piecesOf = new WeakMap<FrameParts, FrameParts[]>();
  readonly #assemblers = new WeakMap<PeerMonitor, PieceAssembler>();
  readonly #suspended = new Set<string>();

  constructor(
    layers: readonly StackedLayer[],
    clock: Clock,
    failed: (member: string, viewId: number, error: unknown) => void,
  ) {
    this.#layers = layers;
    this.#clock = clock;
    this.#failed = failed;
  }

  wrap({ receiver, viewId, portId }: Envelope, send: SendFrame): SendFrame {
    if (bypassesLayers(portId)) return send;
    return (frame, lazy) => {
      if (this.#suspended.has(receiver)) return;
      try {
        const pieces = this.#piecesOf.get(frame) ?? descend(this.#layers, frame);
        this.#piecesOf.set(frame, pieces);
        for (const piece of pieces) send(piece, lazy);
      } catch (error) {
        this.#suspended.add(receiver);
        // Deferred, because the sender is in the middle of a step.
        this.#clock.defer(() => this.#failed(receiver, viewId, error));
      }
    };
  }

  /** Returns the frame, if these bytes complete one. */
  take({ sender, viewId, portId }: Envelope, bytes: Uint8Array, from: PeerMonitor): Uint8Array | undefined {
    if (bypassesLayers(portId)) return bytes;
    if (this.#suspended.has(sender)) return undefined;
    let assembler = this.#assemblers.get(from);
    if (!assembler) this.#assemblers.set(from, (assembler = new PieceAssembler(this.#layers)));
    try {
      return assembler.add(bytes);
    } catch (error) {
      this.#assemblers.delete(from);
      this.#suspended.add(sender);
      this.#failed(sender, viewId, error);
      return undefined;
    }
  }

  /** Lets frames pass again, to and from one member or all members. */
  resume(member?: string): void {
    if (member === undefined) this.#suspended.clear();
    else this.#suspended.delete(member);
  }
}

function bypassesLayers(portId: number): boolean {
  return portId === PortId.membership || portId === PortId.engine;
}
