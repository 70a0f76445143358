import { FrameAssembler } from '../../orb/transport/framing.js';
import { payloadOf } from '../../orb/wire/message.js';
import { paxosFrames } from '../../runtime/gcs/consensus/paxos.js';
import { membershipFrames } from '../../runtime/gcs/membership/protocol.js';
import { peerFrames } from '../../runtime/gcs/peers/protocol.js';
import { PortId } from '../../runtime/gcs/port.js';
import type { Simulation } from '../support/simulation.js';
import { lastViewIn } from './disk-audit.js';

/** The process that has just taken a step, and the one that the step was directed at. */
export interface Step {
  readonly from: string;
  readonly to?: string;
}

const CATALOGUES = { [PortId.membership]: membershipFrames, [PortId.engine]: paxosFrames };

/**
 * Watches a run from outside for steps of the protocol. A step is the kind of a frame between members, the event of a
 * log line, `disk.` and a disk operation, a caller's `request`, the `reply` to it, or a packet to the `naming` service.
 * `view.stored` is when a data folder is the first to have a view.
 */
export class ProtocolSteps {
  readonly #sim: Simulation;
  readonly #members: Set<string>;
  #waiting: { name: string; resolve: (step: Step) => void }[] = [];

  constructor(sim: Simulation, members: string[]) {
    this.#sim = sim;
    this.#members = new Set(members);
    sim.network.onPacket = (from, to, packet) => this.#waiting.length > 0 && this.#onPacket(from, to, packet);
    sim.logWatchers.add(({ event, process }) => this.#emit(event, { from: process.address }));
    for (const from of members) {
      const folder = sim.disks.folder(from);
      let storedView = 0;
      folder.onOperation = async (name) => {
        this.#emit(`disk.${name}`, { from });
        if (name !== 'rename' || !this.#waiting.some((each) => each.name === 'view.stored')) return;
        const others = members.filter((each) => each !== from).map((each) => sim.disks.folder(each));
        const [own, ...rest] = await Promise.all([folder, ...others].map(lastViewIn));
        const ahead = own > Math.max(...rest) && own > storedView;
        storedView = own;
        if (ahead) this.#emit('view.stored', { from });
      };
    }
  }

  /** Resolves as soon as the process that takes the step has finished its turn. */
  next(name: string) {
    return new Promise<Step>((resolve) => this.#waiting.push({ name, resolve }));
  }

  /** Nothing that waits now will resolve. */
  stop() {
    this.#waiting = [];
  }

  #emit(name: string, step: Step) {
    if (!this.#waiting.some((each) => each.name === name)) return;
    for (const each of this.#waiting) if (each.name === name) each.resolve(step);
    this.#waiting = this.#waiting.filter((each) => each.name !== name);
  }

  #onPacket(from: string, to: string, packet: Uint8Array) {
    const [sender, receiver] = [this.#members.has(from), this.#members.has(to)];
    if (sender && receiver) for (const kind of kindsIn(packet)) this.#emit(kind, { from, to });
    else if (to === this.#sim.namingAddress) this.#emit('naming', { from });
    // A call and its reply are longer than the pings that keep a caller's link alive.
    else if (from !== this.#sim.namingAddress && packet.length > 24)
      this.#emit(sender ? 'reply' : 'request', { from, to });
  }
}

/** Members also call each other, and may have layers that garble frames. Such packets give nothing, or a wrong kind. */
function kindsIn(packet: Uint8Array) {
  const kinds: string[] = [];
  const frames = new FrameAssembler();
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    frames.add(packet);
    for (let bytes = frames.next(Infinity); bytes; bytes = frames.next(Infinity)) {
      const frame = peerFrames.decode(bytes);
      kinds.push((CATALOGUES[frame.portId]?.decode(payloadOf(bytes)) ?? frame).kind);
    }
  } catch {
    // The frames that came before it still count.
  }
  Error.stackTraceLimit = stackTraceLimit;
  return kinds;
}
