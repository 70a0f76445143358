import type { FrameParts } from '../../../orb/link/framing.js';
import type { GroupView } from '../adaptor.js';
import type { Conduit } from '../layers/conduit.js';
import type { GroupClock } from '../order/group-clock.js';
import type { Envelope } from '../peers/protocol.js';
import type { Switchboard } from '../peers/switchboard.js';
import { Layer, type Port } from '../port.js';
import { membershipFrames, type MembershipFrame } from './protocol.js';

export interface LinesSetting {
  readonly switchboard: Switchboard;
  readonly groupClock: GroupClock;
  readonly groupId: string;
  readonly self: string;
  readonly conduit: Conduit | undefined;
  /** Takes the frames that the member sends to itself. */
  readonly loopBack: (envelope: Envelope, frame: Uint8Array) => void;
}

/** One member's ways out to the others, through the layers of its stack. */
export class Lines {
  readonly #setting: LinesSetting;
  /** A frame that goes to every member is encoded once. */
  #told: { readonly frame: MembershipFrame; readonly parts: FrameParts } | undefined;

  constructor(setting: LinesSetting) {
    this.#setting = setting;
  }

  to(receiver: string, viewId: number, layer: number): (frame: FrameParts, lazy?: boolean) => void {
    const { switchboard, self, conduit, loopBack } = this.#setting;
    const envelope = this.#envelope(receiver, viewId, layer);
    if (receiver === self)
      return (frame) => switchboard.environment.clock.defer(() => loopBack(envelope, Buffer.concat(frame)));
    const line = switchboard.line(envelope);
    return conduit?.wrap(envelope, line) ?? line;
  }

  tell(receiver: string, viewId: number, frame: MembershipFrame): void {
    if (this.#told?.frame !== frame) this.#told = { frame, parts: [membershipFrames.encode(frame)] };
    this.to(receiver, viewId, Layer.membership)(this.#told.parts);
  }

  /** Leaves a frame with the switchboard, which sends it to the receiver after this member has ended. */
  tellAfterEnd(receiver: string, viewId: number, frame: MembershipFrame): void {
    const envelope = this.#envelope(receiver, viewId, Layer.membership);
    this.#setting.switchboard.keepLastFrame(envelope, membershipFrames.encode(frame));
  }

  port(view: GroupView, layer: number): Port {
    const { switchboard, groupClock, groupId, self } = this.#setting;
    const lines = new Map(view.members.map(({ id }) => [id, this.to(id, view.id, layer)]));
    const send: Port['send'] = (receiver, frame, lazy) =>
      (lines.get(receiver) ?? this.to(receiver, view.id, layer))(frame, lazy);
    return { environment: switchboard.environment, timing: switchboard.timing, groupClock, groupId, self, view, send };
  }

  #envelope(receiver: string, viewId: number, layer: number): Envelope {
    return { kind: 'envelope', sender: this.#setting.self, receiver, viewId, layer };
  }
}
