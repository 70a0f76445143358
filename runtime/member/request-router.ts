import { MARSHAL, messageOf, SystemException, UNKNOWN } from '../../orb/exceptions.js';
import { BACKPRESSURE_BYTES } from '../../orb/limits.js';
import {
  channelHeader,
  checkBatch,
  encodeFailure,
  requests,
  serverMessages,
  type Request,
  type ServerMessage,
} from '../../orb/protocol/client-messages.js';
import type { Counts, MemberReport } from '../../orb/protocol/member-report.js';
import type { Greeter } from '../../orb/transport/handshake.js';
import type { Link } from '../../orb/transport/link.js';
import { isAddress } from '../../orb/wire/address.js';
import { handle, type ByKind, type Handlers } from '../../orb/wire/handlers.js';
import type { ClientChannel, Unavailability } from '../replica/client-handler.js';
import { redirect } from '../replica/read-handler.js';
import type { Replica } from '../replica/replica.js';
import type { Authorizer } from '../security/authorizer.js';
import type { ChangeRequest, MemberFeatures, Verdict } from './extension.js';
import { canServe, viewReport, type ViewReport } from './view-report.js';

/** A servant of this process that is in a group, or is joining one. */
export interface LocalMember {
  /** What messages call the group. */
  readonly name: string;
  /** The group's reference string. */
  readonly reference: string;
  readonly replica: Replica | undefined;
  readonly bootstrapping: boolean;
  readonly waiting: string | undefined;
  readonly viewReport: ViewReport | undefined;
  readonly counts: Counts;
  readonly requests: MemberFeatures['requests'];
  report(): MemberReport;
  onAskedBy(address: string): void;
  rescue(lastViewId: number): void;
}

/** Each takes one control request, and gives its one reply. */
type ControlHandlers = Handlers<
  ByKind<Extract<Request, { kind: 'inspect' | 'identify' | 'claim' | 'getViewReports' | 'rescue' }> | ChangeRequest>,
  [],
  ServerMessage | Promise<ServerMessage>
>;

interface OpenChannel {
  readonly caller: ClientChannel;
  replica: Replica | undefined;
  /** The group that the channel last attached to. */
  groupId: string;
}

const MAX_CHANNELS = 65_536;
const MAX_TOMBSTONES = 10_000;
const MAX_NONCE_LENGTH = 64;
export const DESTROYED: Unavailability = { why: 'destroyed', reason: 'the group was destroyed', addresses: [] };
const NOT_HERE: Unavailability = { why: 'absent', reason: 'it has no member of the group', addresses: [] };

/** Accepts callers' links, and routes each request to this process's member of the request's group. */
export class RequestRouter {
  readonly #localMembers = new Map<string, Set<LocalMember>>();
  /** The reply for each group that has no member here: where its members are, or that it was destroyed. */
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

  leaveTombstone(groupId: string, tombstone: Unavailability): void {
    this.#tombstones.delete(groupId);
    this.#tombstones.set(groupId, tombstone);
    const [oldest = ''] = this.#tombstones.keys();
    if (this.#tombstones.size > MAX_TOMBSTONES) this.#tombstones.delete(oldest);
  }

  /** The local member that has this id. Without an id, the local member that is best able to serve. */
  reader(groupId: string, id?: string): Replica | undefined {
    if (id === undefined) return this.#bestReplica(groupId);
    return [...(this.#localMembers.get(groupId) ?? [])].find(({ replica }) => replica?.id === id)?.replica;
  }

  readonly greet: Greeter = (_hello, welcome) => {
    const channels = new Map<number, OpenChannel>();
    const link: Link = welcome({
      frame: (bytes) => this.#onRequest(requests.decode(bytes), bytes, link, channels),
      // The caller's ping is queued behind its own large frame. An unsolicited pong tells it that the frame is
      // arriving.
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
      case 'watch':
        return this.#attach(request, channel);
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
      case 'reads': {
        const reader = this.reader(request.groupId, request.only[0]);
        if (reader) return reader.read(caller, request.batch, request.local, bytes.length);
        return redirect(caller, request.batch, 0, NOT_HERE.reason);
      }
      default: {
        const reply = handle(this.#controlHandlers, request);
        const send = (message: ServerMessage): void => caller.send(serverMessages.encode(message));
        if (reply instanceof Promise) void reply.then(send);
        else if (reply) send(reply);
      }
    }
  }

  readonly #controlHandlers: ControlHandlers = {
    inspect: ({ groupId }) => {
      const reports = this.#membersOf(groupId).map((member) => member.report());
      return reports.length > 0 ? { kind: 'inspection', reports } : this.#unavailable(groupId);
    },
    identify: ({ name }) => {
      const reference = this.localMembers.find((member) => member.name === name)?.reference ?? '';
      return { kind: 'identity', reference };
    },
    claim: ({ groupId, address, destroy }) => {
      if (this.#tombstones.get(groupId)?.why !== 'unfounded') return this.#unavailable(groupId);
      this.leaveTombstone(groupId, destroy ? DESTROYED : { ...NOT_HERE, addresses: [address] });
      return { kind: 'granted' };
    },
    getViewReports: ({ groupId, asker }) => {
      const members = this.#membersOf(groupId);
      if (isAddress(asker)) for (const member of members) member.onAskedBy(asker);
      const reports = members.flatMap((member) => member.viewReport ?? []);
      return { kind: 'viewReports', viewReports: reports.map((report) => viewReport.encode(report)) };
    },
    rescue: ({ groupId, self, viewId, lastViewId = viewId }) => {
      const chosen = this.#membersOf(groupId).find(
        ({ viewReport: now }) =>
          now?.self === self && now.viewId === viewId && now.role !== 'resuming' && !canServe(now),
      );
      if (!chosen)
        return {
          kind: 'unavailable',
          why: 'busy',
          reason: 'its view or its role changed after the rescue was planned',
          addresses: [],
        };
      chosen.rescue(lastViewId);
      return { kind: 'granted' };
    },
    expel: (request) => this.#changeMembership(request, ({ requests }) => requests.expel(request)),
    unregister: (request) => this.#changeMembership(request, ({ requests }) => requests.unregister(request)),
  };

  async #changeMembership(
    { groupId }: ChangeRequest,
    change: (member: LocalMember) => Promise<Verdict>,
  ): Promise<ServerMessage> {
    const member = this.#membersOf(groupId).find(({ replica }) => replica?.installedView);
    if (!member) return this.#unavailable(groupId);
    try {
      return { kind: 'verdict', ...(await change(member)), failure: new Uint8Array(0) };
    } catch (error) {
      const failure = encodeFailure(error instanceof SystemException ? error : new UNKNOWN(messageOf(error)));
      return { kind: 'verdict', member: '', rejection: '', failure };
    }
  }

  #membersOf(groupId: string): LocalMember[] {
    return [...(this.#localMembers.get(groupId) ?? [])];
  }

  /** A subscriber may attach to a group that is not active, since it waits for the views that would make it active. */
  #attach(request: Extract<Request, { kind: 'attach' | 'watch' }>, channel: OpenChannel): void {
    const { caller } = channel;
    channel.replica?.clients.detach(caller);
    channel.groupId = request.groupId;
    const replica = this.#bestReplica(request.groupId);
    const why = replica?.unavailability?.why;
    channel.replica = why === undefined || (why === 'inactive' && request.kind === 'watch') ? replica : undefined;
    if (!channel.replica) caller.send(serverMessages.encode(this.#unavailable(request.groupId)));
    else if (request.kind === 'watch') channel.replica.clients.subscribe(caller, request.after[0]);
    else channel.replica.clients.attach(caller);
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

  /** The reply for a caller that no member here can serve. */
  #unavailable(groupId: string): ServerMessage {
    const members = this.#membersOf(groupId);
    if (members.some(({ bootstrapping }) => bootstrapping))
      return { kind: 'unavailable', why: 'busy', reason: 'it is starting the group', addresses: [] };
    const own = this.#bestReplica(groupId)?.unavailability;
    const known = own && (own.why !== 'absent' || own.addresses.length > 0);
    const answer = known ? own : (this.#tombstones.get(groupId) ?? NOT_HERE);
    const waiting = members.find((member) => member.waiting !== undefined)?.waiting;
    if (waiting === undefined || answer.why === 'busy' || answer.why === 'inactive')
      return { kind: 'unavailable', ...answer };
    return { kind: 'unavailable', why: 'busy', reason: `it is ${waiting}`, addresses: answer.addresses };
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
