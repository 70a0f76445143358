import { casts } from '../replica/protocol.js';
import { acts, type Act, type Motion } from './protocol.js';

interface Letter {
  readonly act: Act;
  sent: boolean;
}

/** What means nothing once the view that it was made in has ended. A phase gets its time anew in each view. */
function isFleeting(act: Act): boolean {
  return act.kind === 'due' || act.kind === 'withdraw' || (act.kind === 'move' && act.motion.kind === 'join');
}

/** What makes work for every servant, and could come without end. */
function canWait(act: Act): boolean {
  return act.kind === 'event' || (act.kind === 'move' && act.motion.kind !== 'join' && act.motion.kind !== 'expel');
}

/** Guarantee: each of a member's acts is delivered once, for as long as it is a member. What a view loses is cast again. */
export class Outbox {
  readonly #cast: (payload: Uint8Array) => void;
  readonly #letters = new Map<number, Letter>();
  #tickets = 0;
  #holding = false;

  constructor(cast: (payload: Uint8Array) => void) {
    this.#cast = cast;
  }

  /** Those that have yet to be delivered. */
  get motions(): Motion[] {
    return [...this.#letters.values()].flatMap(({ act }) => (act.kind === 'move' ? act.motion : []));
  }

  /** While it is on, what can wait is not cast. */
  hold(on: boolean): void {
    if (this.#holding && !on) this.#sendSoon();
    this.#holding = on;
  }

  /** Gives the ticket that the act will be delivered with. */
  post(act: Act): number {
    this.#letters.set(++this.#tickets, { act, sent: false });
    this.#sendSoon();
    return this.#tickets;
  }

  onDelivered(ticket: number): void {
    this.#letters.delete(ticket);
  }

  onView(): void {
    for (const [ticket, letter] of this.#letters) {
      letter.sent = false;
      if (isFleeting(letter.act)) this.#letters.delete(ticket);
    }
    this.#sendSoon();
  }

  /** Never at once: a group of one delivers a cast before `cast` returns, and the toolkit may be in the middle of a step. */
  #sendSoon(): void {
    void Promise.resolve().then(() => {
      for (const [ticket, letter] of this.#letters) {
        if (letter.sent || (this.#holding && canWait(letter.act))) continue;
        letter.sent = true;
        this.#cast(Buffer.concat([casts.encode({ kind: 'services', ticket }), acts.encode(letter.act)]));
      }
    });
  }
}
