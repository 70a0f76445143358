import type { Environment } from '../environment/environment.js';
import { sealOf, type Principal } from '../environment/principal.js';
import type { Closure, Connection } from '../environment/transport.js';
import { MARSHAL } from '../exceptions.js';
import { frames, kind, list, oneOf, optional, text, uint32, type Decoded, type OfKind } from '../wire/message.js';
import { Link, type LinkHandler } from './link.js';

export const PROTOCOL_VERSION = 1;

/** What a process can do beyond its version. A feature is used on a link only if both sides name it. */
const features = list(text);

export const handshake = frames({
  /** The dialler speaks every version from `oldest` to `newest`. A caller has no process id or address. */
  hello: kind(1, {
    oldest: [1, uint32],
    newest: [2, uint32],
    role: [3, oneOf('caller', 'peer', 'probe')],
    process: [4, text],
    address: [5, text],
    features: [6, features],
    /** The process that a peer means to reach. Any other refuses, and so keeps the link that it has to the dialler. */
    expected: [7, optional(text)],
  }),
  welcome: kind(2, { version: [1, uint32], process: [2, text], features: [3, features] }),
  refusal: kind(3, { reason: [1, text], process: [2, text] }),
});

/**
 * The `reason` of a refusal that tells a peer that both sides dialled at once, and that the other dial has won. It is
 * a code that the receiver compares, although it reads as a sentence, so it must never be reworded.
 */
export const SIMULTANEOUS_DIAL_CODE = 'both sides dialled at once';

export type Hello = OfKind<Decoded<typeof handshake>, 'hello'>;

export interface DialHandler extends LinkHandler {
  /** `process` is whoever listens at the address now. If it refused, the link closes next. */
  answered(process: string, welcome: boolean, features: readonly string[]): void;
}

/** Frames may be sent at once: they follow the hello. */
export function dial(
  environment: Environment,
  address: string,
  self: Pick<Hello, 'role' | 'process' | 'address' | 'expected'> & Partial<Pick<Hello, 'features'>>,
  handler: DialHandler,
): Link {
  const link: Link = new Link(environment, (events) => environment.transport.dial(address, events), {
    closed: (closure) => handler.closed(closure),
    frame(bytes) {
      const answer = handshake.decode(bytes);
      if (answer.kind === 'hello') throw new MARSHAL('a hello was answered with a hello');
      if (answer.kind === 'welcome' && answer.version !== PROTOCOL_VERSION) {
        throw new MARSHAL(`${address} chose protocol version ${answer.version}, which was not offered`);
      }
      if (!answer.process.endsWith(sealOf(link.peer))) throw new MARSHAL(`${address} gave the id of another process`);
      link.handler = handler;
      handler.answered(answer.process, answer.kind === 'welcome', answer.kind === 'welcome' ? answer.features : []);
      if (answer.kind === 'refusal') link.close(answer.reason);
    },
  });
  link.send([
    handshake.encode({ kind: 'hello', oldest: PROTOCOL_VERSION, newest: PROTOCOL_VERSION, features: [], ...self }),
  ]);
  return link;
}

export type Welcome = (handler: LinkHandler, features?: readonly string[]) => Link;

/** Takes a link over by calling `welcome` before it sends anything, or returns the reason to refuse it. */
export type Greeter = (hello: Hello, welcome: Welcome, peer: Principal | undefined) => string | undefined;

const HANDSHAKE_TIMEOUT_MS = 10_000;

export function accept(
  environment: Environment,
  connection: Connection,
  process: string,
  greet: Greeter,
  onClosed: () => void,
): Link {
  // It also ends a refused link whose dialler does not hang up.
  const timer = environment.clock.after(HANDSHAKE_TIMEOUT_MS, () => link.close('no handshake'));
  const closed = (): void => {
    timer.cancel();
    onClosed();
  };
  const welcome: Welcome = (handler, features = []) => {
    timer.cancel();
    link.handler = {
      frame: (bytes) => handler.frame(bytes),
      incomplete: () => handler.incomplete?.(),
      closed(closure: Closure) {
        onClosed();
        handler.closed(closure);
      },
    };
    link.send([handshake.encode({ kind: 'welcome', version: PROTOCOL_VERSION, process, features })]);
    return link;
  };
  const link: Link = new Link(environment, () => connection, {
    closed,
    frame(bytes) {
      const hello = handshake.decode(bytes);
      if (hello.kind !== 'hello') throw new MARSHAL('a link must start with a hello');
      const reason =
        hello.oldest <= PROTOCOL_VERSION && PROTOCOL_VERSION <= hello.newest
          ? greet(hello, welcome, link.peer)
          : `this process speaks protocol version ${PROTOCOL_VERSION}, not ${hello.oldest} to ${hello.newest}`;
      if (reason === undefined) return;
      link.handler = { closed, frame: () => undefined };
      link.send([handshake.encode({ kind: 'refusal', reason, process })]);
    },
  });
  return link;
}
