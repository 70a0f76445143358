import type { Connection, Transport } from '../../../orb/environment/transport.js';
import { channelHeader, serverMessages } from '../../../orb/protocol/client-messages.js';
import { FrameAssembler, toPackets } from '../../../orb/transport/framing.js';
import { handshake, PROTOCOL_VERSION } from '../../../orb/transport/handshake.js';
import { payloadOf } from '../../../orb/wire/message.js';

/** A connection to a member on which a test may send any bytes. */
export class RawLink {
  readonly heard: Uint8Array[] = [];
  closed = false;
  readonly #connection: Connection;

  constructor(transport: Transport, address: string) {
    const incoming = new FrameAssembler();
    this.#connection = transport.dial(address, {
      packet: (bytes) => {
        incoming.add(bytes);
        for (let frame; (frame = incoming.next(Infinity));) this.heard.push(frame);
      },
      closed: () => (this.closed = true),
    });
  }

  get answer() {
    return this.heard[0] && handshake.decode(this.heard[0]);
  }

  /** What it has been told as a caller. */
  get notices() {
    return this.heard.slice(1).map((frame) => channelHeader.decode(frame) && serverMessages.decode(payloadOf(frame)));
  }

  hello(fields = {}) {
    const versions = { oldest: PROTOCOL_VERSION, newest: PROTOCOL_VERSION };
    return this.frame(
      handshake.encode({ kind: 'hello', role: 'caller', process: '', address: '', ...versions, ...fields }),
    );
  }

  frame(...parts: Uint8Array[]) {
    for (const packet of toPackets([parts])) this.packet(packet);
    return this;
  }

  /** Starts a frame of this length, and sends none of it. */
  claim(length: number) {
    const header = Buffer.alloc(4);
    header.writeUInt32BE(length);
    return this.packet(header);
  }

  packet(bytes: Uint8Array) {
    this.#connection.send(bytes, () => {});
    return this;
  }

  abort() {
    this.#connection.abort();
  }
}
