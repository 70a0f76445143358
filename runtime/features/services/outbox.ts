import { casts } from '../../replica/protocol.js';
import { commands, type Command, type Proposal } from './protocol.js';

interface OutboxEntry {
  readonly command: Command;
  sent: boolean;
}

/** What means nothing once the view that it was made in has ended. A phase gets its time anew in each view. */
function isViewScoped(command: Command): boolean {
  return (
    command.kind === 'due' ||
    command.kind === 'withdraw' ||
    (command.kind === 'propose' && command.proposal.kind === 'join')
  );
}

/** What makes work for every servant, and could come without end. */
function canWait(command: Command): boolean {
  return (
    command.kind === 'event' ||
    (command.kind === 'propose' && command.proposal.kind !== 'join' && command.proposal.kind !== 'expel')
  );
}

/** Guarantee: each of a member's acts is delivered once, for as long as it is a member. What a view loses is cast again. */
export class Outbox {
  readonly #cast: (payload: Uint8Array) => void;
  readonly #entries = new Map<number, OutboxEntry>();
  #tickets = 0;
  #holding = false;

  constructor(cast: (payload: Uint8Array) => void) {
    this.#cast = cast;
  }

  /** Those that have yet to be delivered. */
  get proposals(): Proposal[] {
    return [...this.#entries.values()].flatMap(({ command }) => (command.kind === 'propose' ? command.proposal : []));
  }

  /** While it is on, what can wait is not cast. */
  hold(on: boolean): void {
    const released = this.#holding && !on;
    this.#holding = on;
    if (released) this.#sendUnsent();
  }

  /** Gives the ticket that the act will be delivered with. */
  post(command: Command): number {
    this.#entries.set(++this.#tickets, { command, sent: false });
    this.#sendUnsent();
    return this.#tickets;
  }

  onDelivered(ticket: number): void {
    this.#entries.delete(ticket);
  }

  onView(): void {
    for (const [ticket, entry] of this.#entries) {
      entry.sent = false;
      if (isViewScoped(entry.command)) this.#entries.delete(ticket);
    }
    this.#sendUnsent();
  }

  #sendUnsent(): void {
    for (const [ticket, entry] of this.#entries) {
      if (entry.sent || (this.#holding && canWait(entry.command))) continue;
      entry.sent = true;
      this.#cast(Buffer.concat([casts.encode({ kind: 'services', ticket }), commands.encode(entry.command)]));
    }
  }
}
