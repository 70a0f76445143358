import type { FrameParts } from '../../../orb/transport/framing.js';
import type { GroupClock } from '../group-clock.js';
import type { LayerChain } from '../layers/layer-chain.js';
import type { PeerMultiplexer } from '../peers/peer-multiplexer.js';
import type { Envelope } from '../peers/protocol.js';
import { PortId, type Port } from '../port.js';
import type { GroupView } from '../view.js';
import { membershipFrames, type MembershipFrame } from './protocol.js';

export interface PortsDeps {
  readonly multiplexer: PeerMultiplexer;
  readonly groupClock: GroupClock;
  readonly groupId: string;
  readonly groupName: string;
  readonly self: string;
  readonly layerChain: LayerChain | undefined;
  /** Receives the frames that the member sends to itself. */
  readonly loopBack: (envelope: Envelope, frame: Uint8Array) => void;
}

/**
 * Creates the ports through which one member sends to the others. Their frames pass through the layers of its stack.
 */
export class Ports {
  readonly #deps: PortsDeps;
  /** A frame that goes to every member is encoded once. */
  #lastEncoded: { readonly frame: MembershipFrame; readonly parts: FrameParts } | undefined;

  constructor(deps: PortsDeps) {
    this.#deps = deps;
  }

  to(receiver: string, viewId: number, portId: number): (frame: FrameParts, lazy?: boolean) => void {
    const { multiplexer, self, layerChain, loopBack } = this.#deps;
    const envelope = this.#envelope(receiver, viewId, portId);
    if (receiver === self)
      return (frame) => multiplexer.environment.clock.defer(() => loopBack(envelope, Buffer.concat(frame)));
    const line = multiplexer.line(envelope);
    return layerChain?.wrap(envelope, line) ?? line;
  }

  tell(receiver: string, viewId: number, frame: MembershipFrame): void {
    if (this.#lastEncoded?.frame !== frame) this.#lastEncoded = { frame, parts: [membershipFrames.encode(frame)] };
    this.to(receiver, viewId, PortId.membership)(this.#lastEncoded.parts);
  }

  /** Leaves a frame with the multiplexer, which sends it to the receiver after this member has ended. */
  tellAfterEnd(receiver: string, viewId: number, frame: MembershipFrame): void {
    const envelope = this.#envelope(receiver, viewId, PortId.membership);
    this.#deps.multiplexer.keepLastFrame(envelope, membershipFrames.encode(frame));
  }

  port(view: GroupView, portId: number): Port {
    const { multiplexer, groupClock, groupId, groupName, self } = this.#deps;
    const lines = new Map(view.members.map(({ id }) => [id, this.to(id, view.id, portId)]));
    const send: Port['send'] = (receiver, frame, lazy) =>
      (lines.get(receiver) ?? this.to(receiver, view.id, portId))(frame, lazy);
    return {
      environment: multiplexer.environment,
      timing: multiplexer.timing,
      groupClock,
      groupId,
      groupName,
      self,
      view,
      send,
    };
  }

  #envelope(receiver: string, viewId: number, portId: number): Envelope {
    return { kind: 'envelope', sender: this.#deps.self, receiver, viewId, portId };
  }
}
