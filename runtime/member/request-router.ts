import { MARSHAL } from '../../orb/exceptions.js';
import { BACKPRESSURE_BYTES } from '../../orb/limits.js';
import type { GroupServices } from '../../orb/object/group-services.js';
import {
  channelHeader,
  checkBatch,
  requests,
  serverMessages,
  type Request,
  type ServerMessage,
} from '../../orb/protocol/client-messages.js';
import type { MemberReport } from '../../orb/protocol/member-report.js';
import type { Greeter } from '../../orb/transport/handshake.js';
import type { Link } from '../../orb/transport/link.js';
import { isAddress } from '../../orb/wire/address.js';
import type { OfKind } from '../../orb/wire/message.js';
import { answerUnregister } from '../features/partitions/unregister.js';
import { answerExpulsion } from '../features/services/expel-request.js';
import type { ServicesMember } from '../features/services/services-member.js';
import type { ClientChannel, Unavailability } from '../replica/client-handler.js';
import { redirect } from '../replica/read-handler.js';
import type { Replica } from '../replica/replica.js';
import type { Authorizer } from '../security/authorizer.js';
import type { MemberStats } from './member-stats.js';
import { canServe, viewReport, type ViewReport } from './view-report.js';

/** A servant of this process that is in a group, or on its way in. */
export interface LocalMember {
  readonly replica: Replica | undefined;
  /** It has asked for the right to start the group, so it must not be taken for absent. */
  readonly claiming: boolean;
  /** For whom, while its group is down and must resume from data folders. */
  readonly waiting: string | undefined;
  readonly viewReport: ViewReport | undefined;
  readonly stats: MemberStats;
  readonly services: GroupServices;
  readonly servicesMember: ServicesMember | undefined;
  /** The group's reference string. */
  readonly reference: string;
  report(): MemberReport;
  /** Another servant of the group waits at this address. */
  hearOf(address: string): void;
  rescue(lastViewId: number): void;
  unregister(member: string): Promise<void>;
}

interface OpenChannel {
  readonly caller: ClientChannel;
  replica: Replica | undefined;
  /** The group that it last attached to. */
  groupId: string;
}

const MAX_CHANNELS = 65_536;
const MAX_TOMBSTONES = 10_000;
const MAX_NONCE_LENGTH = 64;
export const DESTROYED: Unavailability = { why: 'destroyed', reason: 'the group was destroyed', addresses: [] };
const NOT_HERE: Unavailability = { why: 'absent', reason: 'it has no member of the group', addresses: [] };

/** Takes callers' links, and brings each request to this process's member of the group that it is for. */
export class RequestRouter {
  readonly #localMembers = new Map<string, Set<LocalMember>>();
  /** What to tell callers of groups that have no member here: where they went, or that they are no more. */
  readonly #tombstones = new Map<string, Unavailability>();

  readonly #authorizer: Authorizer | undefined;

  constructor(authorizer: Authorizer | undefined) {
    this.#authorizer = authorizer;
  }

  get localMembers(): LocalMember[] {
    return [...this.#localMembers.values()].flatMap((localMembers) => [...localMembers]);
  }

  add(groupId: string, localMember: LocalMember): void {
    this.#localMembers.set(groupId, (this.#localMembers.get(groupId) ?? new Set()).add(localMember));
  }

  remove(groupId: string, localMember: LocalMember): void {
    const localMembers = this.#localMembers.get(groupId);
    if (localMembers?.delete(localMember) && localMembers.size === 0) this.#localMembers.delete(groupId);
  }

  leaveTombstone(groupId: string, trace: Unavailability): void {
    this.#tombstones.delete(groupId);
    this.#tombstones.set(groupId, trace);
    const [oldest = ''] = this.#tombstones.keys();
    if (this.#tombstones.size > MAX_TOMBSTONES) this.#tombstones.delete(oldest);
  }

  /** The member here that has this id; with none, the fittest. */
  reader(groupId: string, id?: string): Replica | undefined {
    if (id === undefined) return this.#bestReplica(groupId);
    return [...(this.#localMembers.get(groupId) ?? [])].find(({ replica }) => replica?.id === id)?.replica;
  }

  readonly greet: Greeter = (_hello, welcome) => {
    const channels = new Map<number, OpenChannel>();
    const link: Link = welcome({
      frame: (bytes) => this.#onRequest(requests.decode(bytes), bytes, link, channels),
      // The caller's ping is stuck behind its own large frame, so it is told unasked that the frame is getting through.
      incomplete: () => pong(link),
      closed() {
        for (const { caller, replica } of channels.values()) replica?.clients.detach(caller);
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
      this.#authorizer?.admit(link.peer, 'groupId' in request ? request.groupId : channel.groupId, request) ?? request;
    if (typeof admitted !== 'string')
      return this.#serve(admitted, admitted === request ? bytes : requests.encode(admitted), channel);
    channel.caller.send(serverMessages.encode({ kind: 'unavailable', why: 'denied', reason: admitted, addresses: [] }));
  }

  #serve(request: Exclude<Request, { kind: 'ping' }>, bytes: Uint8Array, channel: OpenChannel): void {
    const { caller, replica } = channel;
    switch (request.kind) {
      case 'attach':
        replica?.clients.detach(caller);
        channel.groupId = request.groupId;
        channel.replica = this.#attach(request.groupId, caller);
        return;
      case 'detach':
        return replica?.clients.detach(caller);
      case 'calls':
        return replica?.clients.submit(
          caller,
          bytes,
          request.batch.wanted.every((wanted) => wanted === 1),
        );
      case 'open':
        if (request.nonce.length > MAX_NONCE_LENGTH) throw new MARSHAL("a session's nonce is too long");
        return replica?.clients.submit(caller, bytes, true);
      case 'close':
        return replica?.clients.submit(caller, bytes, true);
      case 'watch':
        replica?.clients.detach(caller);
        channel.groupId = request.groupId;
        channel.replica = this.#watch(request, caller);
        return;
      case 'reads': {
        const reader = this.reader(request.groupId, request.only[0]);
        if (reader) return reader.read(caller, request.batch, request.local, bytes.length);
        return redirect(caller, request.batch, 0, NOT_HERE.reason);
      }
      case 'inspect': {
        const reports = this.#tenantsOf(request.groupId).map((localMember) => localMember.report());
        if (reports.length === 0) return this.#turnAway(request.groupId, caller);
        return caller.send(serverMessages.encode({ kind: 'inspection', reports }));
      }
      case 'identify': {
        const localMember = this.localMembers.find(({ stats }) => stats.name === request.name);
        return caller.send(serverMessages.encode({ kind: 'identity', reference: localMember?.reference ?? '' }));
      }
      case 'claim':
        if (this.#tombstones.get(request.groupId)?.why !== 'unfounded') return this.#turnAway(request.groupId, caller);
        this.leaveTombstone(
          request.groupId,
          request.destroy ? DESTROYED : { ...NOT_HERE, addresses: [request.address] },
        );
        return caller.send(serverMessages.encode({ kind: 'granted' }));
      case 'getViewReports': {
        if (isAddress(request.asker))
          for (const localMember of this.#tenantsOf(request.groupId)) localMember.hearOf(request.asker);
        const given = this.#tenantsOf(request.groupId).flatMap((localMember) => localMember.viewReport ?? []);
        return caller.send(
          serverMessages.encode({ kind: 'viewReports', viewReports: given.map((each) => viewReport.encode(each)) }),
        );
      }
      case 'expel': {
        const seated = this.#tenantsOf(request.groupId).find((localMember) => localMember.replica?.installedView);
        if (!seated) return this.#turnAway(request.groupId, caller);
        return void answerExpulsion(seated, request).then((verdict) => caller.send(serverMessages.encode(verdict)));
      }
      case 'unregister': {
        const seated = this.#tenantsOf(request.groupId).find((localMember) => localMember.replica?.installedView);
        if (!seated) return this.#turnAway(request.groupId, caller);
        return void answerUnregister(seated.unregister(request.member)).then((done) =>
          caller.send(serverMessages.encode(done)),
        );
      }
      case 'rescue':
        return caller.send(serverMessages.encode(this.#rescue(request)));
    }
  }

  #tenantsOf(groupId: string): LocalMember[] {
    return [...(this.#localMembers.get(groupId) ?? [])];
  }

  #rescue({ groupId, self, viewId, lastViewId = viewId }: OfKind<Request, 'rescue'>): ServerMessage {
    const heir = this.#tenantsOf(groupId).find(
      ({ viewReport: now }) => now?.self === self && now.viewId === viewId && now.role !== 'resuming' && !canServe(now),
    );
    heir?.rescue(lastViewId);
    return heir
      ? { kind: 'granted' }
      : { kind: 'unavailable', why: 'busy', reason: 'it has changed since', addresses: [] };
  }

  #attach(groupId: string, caller: ClientChannel): Replica | undefined {
    const replica = this.#bestReplica(groupId);
    if (!replica || replica.unavailability) {
      this.#turnAway(groupId, caller);
      return undefined;
    }
    replica.clients.attach(caller);
    return replica;
  }

  /** A group that is not active still has views, and they are what would make it active. */
  #watch({ groupId, after }: OfKind<Request, 'watch'>, caller: ClientChannel): Replica | undefined {
    const replica = this.#bestReplica(groupId);
    if (!replica || (replica.unavailability?.why ?? 'inactive') !== 'inactive') {
      this.#turnAway(groupId, caller);
      return undefined;
    }
    replica.clients.watch(caller, after[0]);
    return replica;
  }

  #bestReplica(groupId: string): Replica | undefined {
    let best: Replica | undefined;
    for (const { replica } of this.#localMembers.get(groupId) ?? []) {
      if (replica && !replica.unavailability) return replica;
      const why = replica?.unavailability?.why;
      if (!best || why === 'inactive' || (why === 'busy' && best.unavailability?.why !== 'inactive')) best = replica;
    }
    return best;
  }

  #turnAway(groupId: string, caller: ClientChannel): void {
    const claiming = this.#tenantsOf(groupId).some((localMember) => localMember.claiming);
    const waiting = this.#tenantsOf(groupId).find((localMember) => localMember.waiting !== undefined)?.waiting;
    const own = this.#bestReplica(groupId)?.unavailability;
    const trace = this.#tombstones.get(groupId) ?? NOT_HERE;
    let answer = own && (own.why !== 'absent' || own.addresses.length > 0) ? own : trace;
    if (waiting !== undefined && answer.why !== 'busy' && answer.why !== 'inactive')
      answer = { why: 'busy', reason: `it is ${waiting}`, addresses: answer.addresses };
    if (claiming) answer = { why: 'busy', reason: 'it is starting the group', addresses: [] };
    caller.send(serverMessages.encode({ kind: 'unavailable', ...answer }));
  }
}

function pong(link: Link): void {
  callerOn(link, 0).send(serverMessages.encode({ kind: 'pong' }));
}

function callerOn(link: Link, channel: number): ClientChannel {
  const header = channelHeader.encode({ kind: 'channel', channel });
  return {
    send: (notice) => link.send([header, notice]),
    get backpressured() {
      return !link.open || link.backlogBytes > BACKPRESSURE_BYTES;
    },
  };
}
