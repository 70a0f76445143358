import type { Clock } from '../environment/environment.js';
import { BAD_OPERATION, NO_RESOURCES } from '../exceptions.js';
import { BACKPRESSURE_BYTES } from '../limits.js';
import type { MemberChoice } from '../object/call-options.js';
import type { Member } from '../object/view.js';
import { serverMessages, type Batch } from '../protocol/client-messages.js';
import type { Call } from './call.js';
import type { Channel } from './channel.js';
import type { Contact } from './contact.js';
import { PROBE_MS } from './member-link.js';
import { Reads } from './reads.js';
import { SchemaCheck } from './schema-check.js';

/** A member that this ORB hosts. It takes reads as it would from a link, and answers with encoded server messages. */
export interface LocalReplica {
  readonly id: string;
  readonly schema: string;
  read(
    caller: { readonly backpressured: boolean; send(serverMessage: Uint8Array): void },
    batch: Batch,
    local: boolean,
    bytes: number,
  ): void;
}

export interface ReadDeps {
  readonly clock: Clock;
  readonly groupId: string;
  /** What messages call the group. */
  readonly label: () => string;
  readonly channel: Channel;
  readonly contact: Contact;
  /** Finds this ORB's member of the group: the one with this id, or else the one best able to serve. */
  readonly localReplica: (id?: string) => LocalReplica | undefined;
}

/** Stands for the address of this ORB's own member. */
const HERE = "this ORB's member";
const schemas = new WeakMap<LocalReplica, SchemaCheck>();

/** Reads that one member must serve. If that member is in this ORB, they use no link. */
export class ChosenReads {
  readonly reads: Reads;
  readonly local: boolean;
  readonly #deps: ReadDeps;
  readonly #choice: MemberChoice;
  readonly #inbox: Uint8Array[] = [];
  #inboxBytes = 0;
  #redirectedAt = -Infinity;
  #missingSince: number | undefined;

  constructor(deps: ReadDeps, choice: MemberChoice, local: boolean, numbers: { next: number }) {
    const { channel, clock } = deps;
    this.#deps = deps;
    this.#choice = choice;
    this.local = local;
    this.reads = new Reads(numbers, {
      usable: (address) =>
        address === HERE ? clock.now() - this.#redirectedAt >= PROBE_MS / 2 : channel.usable(address),
      admits: (call) => this.#fits(call),
      send: (address, batch) => (address === HERE ? this.#sendHere(batch) : this.#send(address, batch)),
    });
  }

  /** Whether the reads need the group's view or a link. A rank can be resolved only with a view. */
  get remote(): boolean {
    return typeof this.#choice === 'number' || (this.#choice !== 'own' && !this.#localReplica);
  }

  /** Sends the calls whose `submitSeq` is at most `limit`. */
  flush(limit: number): void {
    const { contact, clock, label } = this.#deps;
    const choice = this.#choice;
    if (this.#localReplica && (!this.remote || this.local || contact.link)) return this.reads.flush([HERE], limit);
    if (choice === 'own') return this.#refuse(`this ORB has no member of ${label()}`);

    const member = this.#member;
    const { link, members } = contact;
    if (member && (link ? members.some(({ id }) => id === member.id) : this.local)) {
      this.#missingSince = undefined;
      return this.reads.flush([member.address], limit);
    }
    // If the member has only just joined, the view that contains it may still be on its way.
    if (!link || clock.now() - (this.#missingSince ??= clock.now()) < PROBE_MS) return;
    const who = typeof choice === 'number' ? `of rank ${choice}` : `${choice.id} at ${choice.address}`;
    this.#refuse(`${label()} has no member ${who}; view ${contact.viewId} has ${members.length}`);
  }

  recall(lost: (address: string) => boolean, reason: string): void {
    this.reads.recall((address) => address !== HERE && lost(address), reason);
  }

  get #member(): Member | undefined {
    const choice = this.#choice;
    if (choice === 'own') return undefined;
    return typeof choice === 'number' ? this.#deps.contact.members[choice] : choice;
  }

  get #localReplica(): LocalReplica | undefined {
    if (this.#choice === 'own') return this.#deps.localReplica();
    const member = this.#member;
    return member && this.#deps.localReplica(member.id);
  }

  #refuse(reason: string): void {
    for (const call of this.reads.calls()) call.fail(new NO_RESOURCES(reason));
  }

  /** Compares the caller's IDL with the local member's. For a remote member, the attach makes this check. */
  #fits(call: Call): boolean {
    const localReplica = this.#localReplica;
    if (!localReplica) return true;
    const schema = schemas.get(localReplica) ?? new SchemaCheck(localReplica.schema);
    schemas.set(localReplica, schema);
    const difference = schema.difference(call.operation);
    if (difference) call.fail(new BAD_OPERATION(`this caller's IDL does not match ${HERE}: ${difference}`));
    return difference === '';
  }

  #send(address: string, batch: Batch): void {
    const { channel, groupId } = this.#deps;
    const only = [this.#member?.id ?? ''];
    channel.link(address).send({ kind: 'reads', channel: channel.id, groupId, local: this.local, batch, only });
  }

  #sendHere(batch: Batch): void {
    const backpressured = (): boolean => this.#inboxBytes > BACKPRESSURE_BYTES;
    const caller = {
      get backpressured() {
        return backpressured();
      },
      send: (serverMessage: Uint8Array) => {
        this.#inboxBytes += serverMessage.length;
        // A loop of reads that never left the microtask queue would starve this member's heartbeats.
        if (this.#inbox.push(serverMessage) === 1) this.#deps.clock.defer(this.#readInbox);
      },
    };
    const bytes = [...batch.bodies, ...batch.metadata].reduce((sum, { length }) => sum + length, 0);
    this.#localReplica?.read(caller, batch, this.local, bytes);
  }

  readonly #readInbox = (): void => {
    this.#inboxBytes = 0;
    for (const serverMessage of this.#inbox.splice(0).map((bytes) => serverMessages.decode(bytes))) {
      if (serverMessage.kind === 'replies') this.reads.onReplies(serverMessage);
      if (serverMessage.kind !== 'redirected') continue;
      this.#redirectedAt = this.#deps.clock.now();
      this.reads.onRedirected(serverMessage, HERE);
    }
  };
}
