import { Queue } from '../orb/async/queue.js';
import type { Principal } from '../orb/environment/principal.js';
import type { Closure, Connection, ConnectionEvents, Transport } from '../orb/environment/transport.js';
import { INITIALIZE } from '../orb/exceptions.js';
import { parseAddress } from '../orb/wire/address.js';
import type { ProcessClock, Scheduler } from './scheduler.js';

/** A process, as the network sees it. A process that restarts keeps its address. */
export interface Station {
  readonly address: string;
  readonly clock: ProcessClock;
  /** Simulates TLS under one authority that also accepts callers without a certificate. */
  readonly tls?: Transport['tls'];
}

/** `drop` holds packets back until it ends, as TCP does. `reject` ends connections, as some firewalls do. */
export type CutKind = 'drop' | 'reject';

/** One end of a connection. */
interface End {
  readonly station: Station;
  readonly peerAddress: string;
  peer?: End;
  /** Whose certificate the other end showed. */
  principal?: Principal | undefined;
  events?: ConnectionEvents;
  open: boolean;
  /** What it has sent that has not arrived. */
  readonly outbox: Queue<{ readonly dueAt: number; readonly arrive: () => void }>;
  moving: boolean;
  /** This end has lost packets, and is about to get a reset. */
  reset?: true;
}

const RETRANSMIT_MS = 200;
const CLOSED: Closure = { reason: 'the connection was closed' };

/** Connections in memory that behave as TCP does under delay, cuts and crashes. */
export class Network {
  /** The longest that a packet usually takes. */
  delayMs = 1;
  /** Sees each packet as it is sent, with the addresses of its two processes. */
  onPacket: ((from: string, to: string, packet: Uint8Array) => void) | undefined;
  /** Gives the address that a process really reaches when it dials `address`, as DNS and loopback interfaces decide. */
  resolve: (from: string, address: string) => string = (_from, address) => address;
  readonly #scheduler: Scheduler;
  readonly #random: () => number;
  readonly #listeners = new Map<string, { station: Station; accept: (connection: Connection) => ConnectionEvents }>();
  readonly #cuts = new Map<string, CutKind>();
  readonly #lagsMs = new Map<string, number>();
  readonly #ends = new Set<End>();

  constructor(scheduler: Scheduler, random: () => number) {
    this.#scheduler = scheduler;
    this.#random = random;
  }

  /** Connections that are open at either end. */
  get connections(): number {
    return this.#ends.size / 2;
  }

  transportFor(station: Station): Transport {
    return {
      tls: station.tls,
      dial: (address, events) => this.#dial(station, this.resolve(station.address, address), events),
      listen: (address, accept) => {
        if (this.#listeners.has(address))
          return Promise.reject(new INITIALIZE(`cannot listen on ${address}: the port is in use`));
        if (station.clock.state !== 'crashed') this.#listeners.set(address, { station, accept });
        return Promise.resolve({ address, close: () => this.#stopListening(station) });
      },
    };
  }

  /** Cuts one direction. */
  cut(from: string, to: string, kind: CutKind = 'drop'): void {
    this.#cuts.set(`${from} ${to}`, kind);
  }

  /** Adds to the delay of one direction. */
  slow(from: string, to: string, lagMs: number): void {
    this.#lagsMs.set(`${from} ${to}`, lagMs);
  }

  reaches(from: string, to: string): boolean {
    return this.#cutFrom(from, to) === undefined;
  }

  heal(): void {
    this.#cuts.clear();
    this.#lagsMs.clear();
  }

  /** Ends every connection between the two, losing what is on its way. */
  sever(a: string, b: string): void {
    for (const end of [...this.#ends]) {
      if (end.station.address === a && end.peerAddress === b) this.#reset(end);
      if (end.station.address === b && end.peerAddress === a) this.#reset(end);
    }
  }

  /** The process has died. Some of what it had sent last may have gone out. */
  unplug(station: Station): void {
    this.#stopListening(station);
    for (const end of [...this.#ends]) if (end.station === station) this.#abort(end);
  }

  #stopListening(station: Station): void {
    for (const [address, listener] of this.#listeners)
      if (listener.station === station) this.#listeners.delete(address);
  }

  #dial(station: Station, address: string, events: ConnectionEvents): Connection {
    const near = this.#newEnd(station, address);
    near.events = events;
    const handshake = (): void => {
      if (!near.open || near.reset) return;
      const cut = this.#cutFrom(station.address, address) ?? this.#cutFrom(address, station.address);
      const listener = this.#listeners.get(address);
      if (cut === 'drop') {
        this.#scheduler.after(RETRANSMIT_MS, handshake);
      } else if (cut === 'reject' || !listener) {
        const vacant = !cut && parseAddress(address).host === parseAddress(station.address).host;
        this.#close(near, { reason: 'the connection was refused', vacant });
      } else if (station.tls ? !listener.station.tls?.self?.server : listener.station.tls) {
        this.#close(near, { reason: 'the TLS handshake failed', denied: true });
      } else {
        const far = this.#newEnd(listener.station, station.address);
        [near.peer, far.peer] = [far, near];
        [near.principal, far.principal] = [listener.station.tls?.self, station.tls?.self];
        far.station.clock.run(() => (far.events = listener.accept(this.#connectionAt(far))));
        this.#move(near);
      }
    };
    this.#scheduler.after(this.#delay(), handshake);
    return this.#connectionAt(near);
  }

  #newEnd(station: Station, peerAddress: string): End {
    const end: End = {
      station,
      peerAddress,
      open: station.clock.state !== 'crashed',
      outbox: new Queue(),
      moving: false,
    };
    if (end.open) this.#ends.add(end);
    return end;
  }

  #connectionAt(end: End): Connection {
    return {
      get peer() {
        return end.principal;
      },
      abort: () => this.#abort(end),
      send: (packet, written) => {
        if (!end.open) return;
        this.onPacket?.(end.station.address, end.peerAddress, packet);
        this.#post(end, () => {
          const { peer } = end;
          peer?.station.clock.run(() => {
            if (peer.open) peer.events?.packet(packet);
            // A packet counts as written only once it is read, so a process that does not read causes backpressure.
            end.station.clock.run(written);
          });
        });
      },
    };
  }

  #abort(end: End): void {
    if (!end.open) return;
    end.open = false;
    this.#ends.delete(end);
    const sent = end.outbox.drain();
    for (const packet of sent.slice(0, Math.floor(this.#random() * (sent.length + 1)))) end.outbox.push(packet);
    if (end.peer) this.#post(end, () => end.peer && this.#close(end.peer, CLOSED));
  }

  #reset(end: End): void {
    end.reset = true;
    end.outbox.drain();
    this.#scheduler.after(this.#delay(), () => this.#close(end, { reason: 'the connection was reset' }));
    end.peer = undefined;
  }

  #close(end: End, closure: Closure): void {
    end.station.clock.run(() => {
      if (!end.open) return;
      end.open = false;
      this.#ends.delete(end);
      end.events?.closed(closure);
    });
  }

  #post(end: End, arrive: () => void): void {
    const lagMs = this.#lagsMs.size === 0 ? 0 : (this.#lagsMs.get(`${end.station.address} ${end.peerAddress}`) ?? 0);
    end.outbox.push({ dueAt: this.#scheduler.now + lagMs + this.#delay(), arrive });
    this.#move(end);
  }

  #move(end: End, delayMs?: number): void {
    const next = end.outbox.at(0);
    if (end.moving || !next || !end.peer) return;
    end.moving = true;
    this.#scheduler.after(delayMs ?? next.dueAt - this.#scheduler.now, () => {
      end.moving = false;
      const { peer } = end;
      const cut = this.#cutFrom(end.station.address, end.peerAddress);
      if (!peer || (!peer.open && !end.open)) return;
      if (cut === 'drop') return this.#move(end, RETRANSMIT_MS * (0.5 + this.#random()));
      if (cut === 'reject') return [end, peer].forEach((each) => this.#reset(each));
      const arrival = end.outbox.shift();
      this.#move(end);
      arrival?.arrive();
    });
  }

  #cutFrom(from: string, to: string): CutKind | undefined {
    return this.#cuts.size === 0 ? undefined : this.#cuts.get(`${from} ${to}`);
  }

  #delay(): number {
    return this.delayMs * (0.1 + 0.9 * this.#random());
  }
}
