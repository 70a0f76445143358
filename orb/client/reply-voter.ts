import { NO_MAJORITY } from '../exceptions.js';
import type { EventLogger } from '../log-events.js';
import type { CallOptions } from '../object/call-options.js';
import type { Operation, ReferenceParser } from '../object/operation.js';
import type { Member } from '../object/view.js';
import { canonicalForm } from './canonical-form.js';
import { decodeReply, readAnswer, type RawReply } from './results.js';

export interface ReplyVoterDeps {
  /** What messages call the group. */
  readonly label: string;
  readonly interfaceName: string;
  readonly operation: Operation;
  readonly parse: ReferenceParser;
  readonly logger: EventLogger;
  readonly onDissent: CallOptions['onDissent'];
}

/** Replies that say the same thing. */
interface ReplyGroup {
  readonly first: RawReply;
  readonly replies: RawReply[];
  /** The canonical form. It is computed only once two replies have had different bytes. */
  form?: string;
}

/**
 * Counts the replies to one call as votes. The voters are the members that have voted, alive or not, and those of the
 * newest view that may yet vote. A member that got its reply with the state did not run the call, and has no vote.
 */
export class ReplyVoter {
  /** Every member of the view has replied. */
  complete = false;
  readonly #deps: ReplyVoterDeps;
  readonly #heard = new Set<string>();
  readonly #reported = new Set<string>();
  #replyGroups: ReplyGroup[] = [];
  #winner: ReplyGroup | undefined;

  constructor(deps: ReplyVoterDeps) {
    this.#deps = deps;
  }

  /** The replies that agree, by rank, once they are more than half. */
  get majority(): RawReply[] | undefined {
    return this.#winner?.replies.toSorted((a, b) => a.rank - b.rank);
  }

  /** Only a member's first reply counts: a read that was sent twice may have run at two points in the order. */
  count(reply: RawReply, inherited: boolean, members: readonly Member[]): void {
    if (!this.#heard.has(reply.member.id) && !inherited) this.#replyGroupFor(reply).replies.push(reply);
    this.#heard.add(reply.member.id);
    const awaited = members.filter(({ id }) => !this.#heard.has(id)).length;
    const voters = this.#replyGroups.reduce((sum, { replies }) => sum + replies.length, awaited);
    this.complete = awaited === 0;
    this.#winner ??= this.#replyGroups.find(({ replies }) => replies.length * 2 > voters);
    if (!this.#winner && !this.complete) return;
    for (const replyGroup of this.#replyGroups) {
      if (replyGroup !== this.#winner) for (const each of replyGroup.replies) this.#report(each);
    }
  }

  /** Restarts the count. A member's dissent is still reported only once. */
  reset(): void {
    this.#heard.clear();
    this.#replyGroups = [];
    this.#winner = undefined;
  }

  noMajority(): NO_MAJORITY {
    const { label, operation } = this.#deps;
    const sides = this.#replyGroups.map(({ replies }) => replies.map(({ member }) => member.address).join(' and '));
    const split = sides.length > 0 ? sides.sort().join(', against ') : 'every member that ran it is gone';
    return new NO_MAJORITY(`no majority of ${label} agrees on the reply to ${operation.name}: ${split}`, 'yes');
  }

  #replyGroupFor(reply: RawReply): ReplyGroup {
    const identical = this.#replyGroups.find(
      ({ first }) => first.status === reply.status && Buffer.compare(first.body, reply.body) === 0,
    );
    if (identical) return identical;
    const own: ReplyGroup = { first: reply, replies: [] };
    const equal = this.#replyGroups.find((replyGroup) => this.#formOf(replyGroup) === this.#formOf(own));
    if (!equal) this.#replyGroups.push(own);
    return equal ?? own;
  }

  #formOf(replyGroup: ReplyGroup): string {
    const { operation, parse } = this.#deps;
    return (replyGroup.form ??= canonicalForm(operation, readAnswer(operation, replyGroup.first, parse)));
  }

  #report(raw: RawReply): void {
    const { label, interfaceName, operation, parse, logger, onDissent } = this.#deps;
    const { member, rank } = raw;
    if (this.#reported.has(member.id)) return;
    this.#reported.add(member.id);
    const fields = { of: `group ${interfaceName}`, operation: operation.name, member: member.address, rank };
    if (!onDissent)
      return logger.warn(
        { event: 'vote.dissent', ...fields },
        `a member of ${label} gave a reply that no majority shares`,
      );
    const decode = (reply: RawReply) => decodeReply(operation, reply, parse);
    const dissent = { operation: operation.name, reply: decode(raw), majority: this.majority?.map(decode) ?? [] };
    Promise.resolve(dissent)
      .then(onDissent)
      .catch((error: unknown) =>
        logger.warn({ event: 'vote.listener-threw', ...fields, err: error }, 'onDissent threw'),
      );
  }
}
