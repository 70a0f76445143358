import { inspect } from 'node:util';
import type { Environment, Timer } from '../../../orb/environment/environment.js';
import { BAD_PARAM } from '../../../orb/exceptions.js';
import { checkKeys } from '../../../orb/object/call-options.js';
import { APPROVE, CONTINUE, REJECT, type Vote } from '../../../orb/object/group-services.js';
import type { ReferenceParser } from '../../../orb/object/operation.js';
import type { Servant } from '../../../orb/object/servant.js';
import { checkVoting } from '../../policy/services-policy.js';
import { has, type CastVote, type Command, type Running, type ServicesState } from './protocol.js';
import { ballotOf, encodeValue } from './public-types.js';
import { plainVote } from './tally.js';

export interface VoterDeps {
  readonly environment: Environment;
  readonly group: string;
  readonly servant: Servant<unknown>;
  readonly parse: ReferenceParser;
  readonly self: () => string;
  readonly post: (command: Command) => void;
}

interface Phase {
  readonly protocol: number;
  readonly phase: number;
  /** Set while the servant's `$vote` is running. */
  asking?: AbortController | undefined;
}

/** Each rank waits this much longer than the one before, so that usually only one member casts `due`. */
const STAGGER_MS = 20;

/** One member's part in the open phase: asks the servant for its vote, and casts `due` when the phase times out. */
export class Voter {
  readonly #deps: VoterDeps;
  #open: Phase | undefined;
  #timer: Timer | undefined;

  constructor(deps: VoterDeps) {
    this.#deps = deps;
  }

  /** Call on each delivery. No vote is delivered during a view change, so a new view restarts the phase's timeout. */
  follow({ running: [running], present }: ServicesState, newView: boolean): void {
    const { environment, self, post } = this.#deps;
    const rank = present.findIndex(({ id }) => id === self());
    if (!running || running.stage !== 'voting' || rank < 0) return this.stop();
    const { id: protocol, phase, item } = running;
    if (!this.#isOpen(running)) {
      this.stop();
      this.#open = { protocol, phase };
    } else if (!newView) {
      return;
    }
    const limitMs = item.proposal.phaseTimeoutMs;
    this.#timer?.cancel();
    this.#timer = environment.clock.after(limitMs + rank * STAGGER_MS, () => post({ kind: 'due', protocol, phase }));
  }

  /** Call when the servant has reached the start of the phase. The servant's calls continue while `$vote` runs. */
  async ask(running: Running, servicesState: ServicesState): Promise<void> {
    const { environment, group, servant, parse, self, post } = this.#deps;
    const open = this.#open;
    if (!open || !this.#isOpen(running) || !has(running.voters, self())) return;
    const { signal } = (open.asking = new AbortController());
    let castVote: CastVote;
    try {
      const ballot = { ...ballotOf(running, servicesState, parse), signal };
      castVote = castVoteOf(servant.$vote ? await servant.$vote(ballot) : APPROVE);
    } catch (error) {
      if (!signal.aborted)
        environment.logger.warn({ event: 'servant.vote-threw', group, err: error }, "a servant's $vote threw");
      castVote = plainVote('threw');
    }
    open.asking = undefined;
    if (this.#open === open) post({ kind: 'vote', protocol: open.protocol, phase: open.phase, castVote });
  }

  stop(): void {
    const asking = this.#open?.asking;
    this.#timer?.cancel();
    this.#open = undefined;
    // Later, because the servant's listeners must not run in the middle of a delivery.
    if (asking) void Promise.resolve().then(() => asking.abort());
  }

  #isOpen({ id, phase }: Running): boolean {
    return this.#open?.protocol === id && this.#open.phase === phase;
  }
}

function castVoteOf(given: Vote): CastVote {
  const unchecked: unknown = given;
  const full = typeof given === 'object' && unchecked !== null ? given : { vote: unchecked };
  const choice = [APPROVE, CONTINUE, REJECT].find((each) => each === full.vote);
  if (!choice) throw new BAD_PARAM(`a vote must be APPROVE, CONTINUE or REJECT, not ${inspect(full.vote)}`);
  if (typeof given === 'string') return plainVote(choice);
  checkKeys('vote field', given, ['vote', 'state', 'message', 'defaultVote']);
  checkVoting(given);
  const { state, message, defaultVote } = given;
  return {
    choice,
    state: state === undefined ? [] : [encodeValue('state value', state)],
    message: message === undefined ? [] : [encodeValue('message', message)],
    defaultVote: defaultVote === undefined ? [] : [defaultVote],
  };
}
