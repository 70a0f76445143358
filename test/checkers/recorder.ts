import { SystemException } from '../../orb/exceptions.js';
import { ALL, MAJORITY } from '../../orb/object/call-options.js';
import type { Ledger } from '../fixtures/gen/ledger.js';
import type { CallRecord } from './history.js';

export type CallKind = 'append' | 'majority' | 'all' | 'slow' | 'post' | 'read' | 'forward' | 'vote' | 'chosen';

/** Makes calls to a ledger on behalf of one caller, and writes down how each went. */
export class Recorder {
  /** Failures that no fault explains. */
  readonly surprises: string[] = [];
  onEnd: (record: CallRecord, error?: Error) => void = () => {};
  #made = 0;

  constructor(
    readonly caller: string,
    readonly ledger: Ledger,
    readonly calls: CallRecord[],
    readonly now: () => number,
    readonly other?: Ledger,
  ) {}

  async call(kind: CallKind, timeoutMs = 30_000): Promise<CallRecord> {
    const item = kind === 'read' || kind === 'chosen' ? undefined : `${this.caller}#${++this.#made}`;
    const record: CallRecord = { caller: this.caller, item, start: this.now() };
    this.calls.push(record);
    let failure;
    try {
      record.value = await this.#invoke(kind, this.ledger.$with({ timeoutMs }), record);
      record.acknowledged = true;
    } catch (error) {
      failure = error;
      record.completed = error.completed;
      record.expired = /^the retry of \w+ is too old/.test(error.message);
      // No run fills the client table, so a retry that is too old for the table shows a bug.
      const expected =
        error instanceof SystemException &&
        ['TIMEOUT', 'TRANSIENT'].includes(error.name) &&
        !error.message.startsWith('the retry is too old');
      // Those that ran a call may all have been replaced before they voted.
      const voteless = kind === 'vote' && error.message.endsWith('every member that ran it is gone');
      const rankless = kind === 'chosen' && /no member of rank [12]/.test(error.message);
      if (!expected && !voteless && !rankless)
        this.surprises.push(`${this.caller}'s ${kind} failed with ${error.name}: ${error.message}`);
    }
    record.end = this.now();
    this.onEnd(record, failure);
    return record;
  }

  async #invoke(kind: CallKind, ledger: Ledger, record: CallRecord) {
    const { item } = record;
    if (kind === 'read') return ledger.size();
    if (kind === 'chosen') return ledger.$with({ member: this.calls.length % 3 }).size();
    if (kind === 'vote') {
      const onDissent = ({ reply }) => this.surprises.push(`rank ${reply.rank} dissented on ${item}`);
      return ledger.$with({ vote: true, onDissent }).append(item);
    }
    if (kind === 'append') return ledger.append(item);
    if (kind === 'majority') return ledger.$with({ style: MAJORITY }).append(item);
    if (kind === 'slow') return ledger.appendSlowly(item);
    if (kind === 'forward') return ledger.forward(item, this.other);
    if (kind === 'post') return ledger.post(item);
    const replies = await ledger.$collect(ALL).appendSlowly(item);
    const rejected = replies.find((reply) => reply.status === 'rejected');
    if (rejected) throw rejected.reason;
    record.replies = replies.map(({ member, value }) => ({ member: member.id, value }));
    return replies[0].value;
  }
}
