import { casts } from '../../replica/protocol.js';
import { commands, type Command, type Proposal } from './protocol.js';

interface OutboxEntry {
  readonly command: Command;
  sent: boolean;
}

/** What means nothing once the view that it was made in has ended. A phase gets its time anew in each view. */
function isFleeting(command: Command): boolean {
  return (
    command.kind === 'due' ||
    command.kind === 'withdraw' ||
    (command.kind === 'move' && command.proposal.kind === 'join')
  );
}

/** What makes work for every servant, and could come without end. */
function canWait(command: Command): boolean {
  return (
    command.kind === 'event' ||
    (command.kind === 'move' && command.proposal.kind !== 'join' && command.proposal.kind !== 'expel')
  );
}

/** Guarantee: each of a member's acts is delivered once, for as long as it is a member. What a view loses is cast again. */
export class Outbox {
  readonly #cast: (payload: Uint8Array) => void;
  readonly #letters = new Map<number, OutboxEntry>();
  #tickets = 0;
  #holding = false;

  constructor(cast: (payload: Uint8Array) => void) {
    this.#cast = cast;
  }

  /** Those that have yet to be delivered. */
  get proposals(): Proposal[] {
    return [...this.#letters.values()].flatMap(({ command }) => (command.kind === 'move' ? command.proposal : []));
  }

  /** While it is on, what can wait is not cast. */
  hold(on: boolean): void {
    const released = this.#holding && !on;
    this.#holding = on;
    if (released) this.#sendUnsent();
  }

  /** Gives the ticket that the act will be delivered with. */
  post(command: Command): number {
    this.#letters.set(++this.#tickets, { command, sent: false });
    this.#sendUnsent();
    return this.#tickets;
  }

  onDelivered(ticket: number): void {
    this.#letters.delete(ticket);
  }

  onView(): void {
    for (const [ticket, letter] of this.#letters) {
      letter.sent = false;
      if (isFleeting(letter.command)) this.#letters.delete(ticket);
    }
    this.#sendUnsent();
  }

  #sendUnsent(): void {
    for (const [ticket, letter] of this.#letters) {
      if (letter.sent || (this.#holding && canWait(letter.command))) continue;
      letter.sent = true;
      this.#cast(Buffer.concat([casts.encode({ kind: 'services', ticket }), commands.encode(letter.command)]));
    }
  }
}
