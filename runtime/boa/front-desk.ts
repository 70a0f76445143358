import type { MemberReport } from '../../orb/calls/inspection.js';
import { channelHeader, checkBatch, notices, requests, type Notice, type Request } from '../../orb/calls/protocol.js';
import { MARSHAL } from '../../orb/exceptions.js';
import type { GroupServices } from '../../orb/group-services.js';
import { SWAMPED_BYTES } from '../../orb/limits.js';
import { isAddress } from '../../orb/link/address.js';
import type { Greeter } from '../../orb/link/handshake.js';
import type { Link } from '../../orb/link/link.js';
import type { OfKind } from '../../orb/link/message.js';
import type { Logbook } from '../inspection/logbook.js';
import { bounce } from '../replica/read-desk.js';
import type { Caller, Unavailability } from '../replica/reception.js';
import type { Replica } from '../replica/replica.js';
import type { Mandate } from '../services/mandate.js';
import { answerExpulsion } from '../services/operator.js';
import { answerStrikeOff } from './strike-off.js';
import { canServe, testimony, type Testimony } from './testimony.js';
import type { Guard } from './guard.js';

/** A servant of this process that is in a group, or on its way in. */
export interface Tenant {
  readonly replica: Replica | undefined;
  /** It has asked for the right to start the group, so it must not be taken for absent. */
  readonly claiming: boolean;
  /** For whom, while its group is down and must resume from data folders. */
  readonly waiting: string | undefined;
  readonly testimony: Testimony | undefined;
  readonly logbook: Logbook;
  readonly services: GroupServices;
  readonly mandate: Mandate | undefined;
  /** The group's reference string. */
  readonly reference: string;
  report(): MemberReport;
  /** Another servant of the group waits at this address. */
  hearOf(address: string): void;
  rescue(lastViewId: number): void;
  unregister(member: string): Promise<void>;
}

interface OpenChannel {
  readonly caller: Caller;
  replica: Replica | undefined;
  /** The group that it last attached to. */
  groupId: string;
}

const MAX_CHANNELS = 65_536;
const MAX_TRACES = 10_000;
const MAX_NONCE_LENGTH = 64;
export const DESTROYED: Unavailability = { why: 'destroyed', reason: 'the group was destroyed', addresses: [] };
const NOT_HERE: Unavailability = { why: 'absent', reason: 'it has no member of the group', addresses: [] };

/** Takes callers' links, and brings each request to this process's member of the group that it is for. */
export class FrontDesk {
  readonly #tenants = new Map<string, Set<Tenant>>();
  /** What to tell callers of groups that have no member here: where they went, or that they are no more. */
  readonly #traces = new Map<string, Unavailability>();

  readonly #guard: Guard | undefined;

  constructor(guard: Guard | undefined) {
    this.#guard = guard;
  }

  get tenants(): Tenant[] {
    return [...this.#tenants.values()].flatMap((tenants) => [...tenants]);
  }

  add(groupId: string, tenant: Tenant): void {
    this.#tenants.set(groupId, (this.#tenants.get(groupId) ?? new Set()).add(tenant));
  }

  remove(groupId: string, tenant: Tenant): void {
    const tenants = this.#tenants.get(groupId);
    if (tenants?.delete(tenant) && tenants.size === 0) this.#tenants.delete(groupId);
  }

  leaveTrace(groupId: string, trace: Unavailability): void {
    this.#traces.delete(groupId);
    this.#traces.set(groupId, trace);
    const [oldest = ''] = this.#traces.keys();
    if (this.#traces.size > MAX_TRACES) this.#traces.delete(oldest);
  }

  /** The member here that has this id; with none, the fittest. */
  reader(groupId: string, id?: string): Replica | undefined {
    if (id === undefined) return this.#bestReplica(groupId);
    return [...(this.#tenants.get(groupId) ?? [])].find(({ replica }) => replica?.id === id)?.replica;
  }

  readonly greet: Greeter = (_hello, welcome) => {
    const channels = new Map<number, OpenChannel>();
    const link: Link = welcome({
      frame: (bytes) => this.#onRequest(requests.decode(bytes), bytes, link, channels),
      // The caller's ping is stuck behind its own large frame, so it is told unasked that the frame is getting through.
      incomplete: () => pong(link),
      closed() {
        for (const { caller, replica } of channels.values()) replica?.reception.detach(caller);
      },
    });
    return undefined;
  };

  #onRequest(request: Request, bytes: Uint8Array, link: Link, channels: Map<number, OpenChannel>): void {
    if (request.kind === 'ping') return pong(link);
    let channel = channels.get(request.channel);
    if (!channel) {
      if (channels.size >= MAX_CHANNELS) throw new MARSHAL(`a caller opened more than ${MAX_CHANNELS} channels`);
      channel = { caller: callerOn(link, request.channel), replica: undefined, groupId: '' };
      channels.set(request.channel, channel);
    }
    if (request.kind === 'detach') channels.delete(request.channel);
    if ('batch' in request) checkBatch(request.batch);
    const admitted =
      this.#guard?.admit(link.peer, 'groupId' in request ? request.groupId : channel.groupId, request) ?? request;
    if (typeof admitted !== 'string')
      return this.#serve(admitted, admitted === request ? bytes : requests.encode(admitted), channel);
    channel.caller.send(notices.encode({ kind: 'unavailable', why: 'denied', reason: admitted, addresses: [] }));
  }

  #serve(request: Exclude<Request, { kind: 'ping' }>, bytes: Uint8Array, channel: OpenChannel): void {
    const { caller, replica } = channel;
    switch (request.kind) {
      case 'attach':
        replica?.reception.detach(caller);
        channel.groupId = request.groupId;
        channel.replica = this.#attach(request.groupId, caller);
        return;
      case 'detach':
        return replica?.reception.detach(caller);
      case 'calls':
        return replica?.reception.submit(
          caller,
          bytes,
          request.batch.wanted.every((wanted) => wanted === 1),
        );
      case 'open':
        if (request.nonce.length > MAX_NONCE_LENGTH) throw new MARSHAL("a session's nonce is too long");
        return replica?.reception.submit(caller, bytes, true);
      case 'close':
        return replica?.reception.submit(caller, bytes, true);
      case 'watch':
        replica?.reception.detach(caller);
        channel.groupId = request.groupId;
        channel.replica = this.#watch(request, caller);
        return;
      case 'reads': {
        const reader = this.reader(request.groupId, request.only[0]);
        if (reader) return reader.read(caller, request.batch, request.local, bytes.length);
        return bounce(caller, request.batch, 0, NOT_HERE.reason);
      }
      case 'inspect': {
        const reports = this.#tenantsOf(request.groupId).map((tenant) => tenant.report());
        if (reports.length === 0) return this.#turnAway(request.groupId, caller);
        return caller.send(notices.encode({ kind: 'inspection', reports }));
      }
      case 'identify': {
        const tenant = this.tenants.find(({ logbook }) => logbook.name === request.name);
        return caller.send(notices.encode({ kind: 'identity', reference: tenant?.reference ?? '' }));
      }
      case 'claim':
        if (this.#traces.get(request.groupId)?.why !== 'unfounded') return this.#turnAway(request.groupId, caller);
        this.leaveTrace(request.groupId, request.destroy ? DESTROYED : { ...NOT_HERE, addresses: [request.address] });
        return caller.send(notices.encode({ kind: 'granted' }));
      case 'testify': {
        if (isAddress(request.asker))
          for (const tenant of this.#tenantsOf(request.groupId)) tenant.hearOf(request.asker);
        const given = this.#tenantsOf(request.groupId).flatMap((tenant) => tenant.testimony ?? []);
        return caller.send(
          notices.encode({ kind: 'testimonies', testimonies: given.map((each) => testimony.encode(each)) }),
        );
      }
      case 'expel': {
        const seated = this.#tenantsOf(request.groupId).find((tenant) => tenant.replica?.seat);
        if (!seated) return this.#turnAway(request.groupId, caller);
        return void answerExpulsion(seated, request).then((verdict) => caller.send(notices.encode(verdict)));
      }
      case 'unregister': {
        const seated = this.#tenantsOf(request.groupId).find((tenant) => tenant.replica?.seat);
        if (!seated) return this.#turnAway(request.groupId, caller);
        return void answerStrikeOff(seated.unregister(request.member)).then((done) =>
          caller.send(notices.encode(done)),
        );
      }
      case 'rescue':
        return caller.send(notices.encode(this.#rescue(request)));
    }
  }

  #tenantsOf(groupId: string): Tenant[] {
    return [...(this.#tenants.get(groupId) ?? [])];
  }

  #rescue({ groupId, self, viewId, lastViewId = viewId }: OfKind<Request, 'rescue'>): Notice {
    const heir = this.#tenantsOf(groupId).find(
      ({ testimony: now }) =>
        now?.self === self && now.viewId === viewId && now.standing !== 'resuming' && !canServe(now),
    );
    heir?.rescue(lastViewId);
    return heir
      ? { kind: 'granted' }
      : { kind: 'unavailable', why: 'busy', reason: 'it has changed since', addresses: [] };
  }

  #attach(groupId: string, caller: Caller): Replica | undefined {
    const replica = this.#bestReplica(groupId);
    if (!replica || replica.unavailability) {
      this.#turnAway(groupId, caller);
      return undefined;
    }
    replica.reception.attach(caller);
    return replica;
  }

  /** A group that is not active still has views, and they are what would make it active. */
  #watch({ groupId, after }: OfKind<Request, 'watch'>, caller: Caller): Replica | undefined {
    const replica = this.#bestReplica(groupId);
    if (!replica || (replica.unavailability?.why ?? 'inactive') !== 'inactive') {
      this.#turnAway(groupId, caller);
      return undefined;
    }
    replica.reception.watch(caller, after[0]);
    return replica;
  }

  #bestReplica(groupId: string): Replica | undefined {
    let best: Replica | undefined;
    for (const { replica } of this.#tenants.get(groupId) ?? []) {
      if (replica && !replica.unavailability) return replica;
      const why = replica?.unavailability?.why;
      if (!best || why === 'inactive' || (why === 'busy' && best.unavailability?.why !== 'inactive')) best = replica;
    }
    return best;
  }

  #turnAway(groupId: string, caller: Caller): void {
    const claiming = this.#tenantsOf(groupId).some((tenant) => tenant.claiming);
    const waiting = this.#tenantsOf(groupId).find((tenant) => tenant.waiting !== undefined)?.waiting;
    const own = this.#bestReplica(groupId)?.unavailability;
    const trace = this.#traces.get(groupId) ?? NOT_HERE;
    let answer = own && (own.why !== 'absent' || own.addresses.length > 0) ? own : trace;
    if (waiting !== undefined && answer.why !== 'busy' && answer.why !== 'inactive')
      answer = { why: 'busy', reason: `it is ${waiting}`, addresses: answer.addresses };
    if (claiming) answer = { why: 'busy', reason: 'it is starting the group', addresses: [] };
    caller.send(notices.encode({ kind: 'unavailable', ...answer }));
  }
}

function pong(link: Link): void {
  callerOn(link, 0).send(notices.encode({ kind: 'pong' }));
}

function callerOn(link: Link, channel: number): Caller {
  const header = channelHeader.encode({ kind: 'channel', channel });
  return {
    send: (notice) => link.send([header, notice]),
    get swamped() {
      return !link.open || link.backlogBytes > SWAMPED_BYTES;
    },
  };
}
