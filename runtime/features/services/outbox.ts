import { casts } from '../../replica/protocol.js';
import { commands, type Command, type Proposal } from './protocol.js';

interface OutboxEntry {
  readonly command: Command;
  sent: boolean;
}

/** Whether the command is void once its view has ended. The timeout of a phase starts again in each view. */
function isViewScoped(command: Command): boolean {
  return (
    command.kind === 'due' ||
    command.kind === 'withdraw' ||
    (command.kind === 'propose' && command.proposal.kind === 'join')
  );
}

/** Whether the command may be held back. These commands make work for every servant, and their number has no bound. */
function canWait(command: Command): boolean {
  return (
    command.kind === 'event' ||
    (command.kind === 'propose' && command.proposal.kind !== 'join' && command.proposal.kind !== 'expel')
  );
}

/**
 * Casts a member's commands.
 *
 * Guarantee: each command is delivered once, for as long as its sender is a member. A command that is lost in a view
 * change is cast again, unless it belongs to that view.
 */
export class Outbox {
  readonly #cast: (payload: Uint8Array) => void;
  readonly #entries = new Map<number, OutboxEntry>();
  #tickets = 0;
  #holding = false;

  constructor(cast: (payload: Uint8Array) => void) {
    this.#cast = cast;
  }

  /** The proposals that have not been delivered yet. */
  get proposals(): Proposal[] {
    return [...this.#entries.values()].flatMap(({ command }) => (command.kind === 'propose' ? command.proposal : []));
  }

  /** While `on`, the commands that can wait are not cast. */
  hold(on: boolean): void {
    const released = this.#holding && !on;
    this.#holding = on;
    if (released) this.#sendUnsent();
  }

  /** Returns the ticket that the command will be delivered with. */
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
