import { publicMember } from '../../orb/object/labels.js';
import type { View } from '../../orb/object/view.js';
import { requests } from '../../orb/protocol/client-messages.js';
import { payloadOf, type OfKind } from '../../orb/wire/message.js';
import type { Delivery } from '../gcs/endpoint.js';
import { publicRegister } from '../gcs/register.js';
import type { GroupMember, GroupView } from '../gcs/view.js';
import type { AppliedIndex } from './applied-index.js';
import { REQUEST_OVERHEAD_BYTES } from './client-handler.js';
import type { ReplicaExtension, ReplicaHost } from './extension.js';
import { Interfaces } from './interfaces.js';
import type { SharedSessionCalls } from './nested-calls.js';
import type { Cast } from './protocol.js';
import type { Replication } from './replication.js';
import { NOWHERE, type ReplyRouter } from './reply-router.js';
import type { StateMachine } from './state-machine.js';
import type { ViewContext } from './view-context.js';

export interface ApplyLoopDeps extends Pick<ReplicaHost, 'environment' | 'group' | 'servant' | 'channel' | 'executor'> {
  readonly schema: string;
  readonly replication: Replication;
  readonly machine: StateMachine;
  readonly nestedCalls: SharedSessionCalls;
  readonly replies: ReplyRouter;
  readonly applied: AppliedIndex;
  readonly extensions: readonly ReplicaExtension[];
}

/** Turns the group's views and requests into the executor's tasks. They come from the group, or from a log. */
export class ApplyLoop {
  /** The view that casts are being delivered in. The servant may not have reached it. */
  latest: ViewContext | undefined;
  /** The position of the last delivery. */
  position = 0;
  readonly #deps: ApplyLoopDeps;
  #groupView: GroupView | undefined;

  constructor(deps: ApplyLoopDeps) {
    this.#deps = deps;
  }

  onRequest({ attachment, finished }: OfKind<Cast, 'request'>, delivery: Delivery, replaying: boolean): void {
    const { channel, executor, replication, machine, nestedCalls, replies, applied } = this.#deps;
    const { position, sender, payload } = delivery;
    const context = this.latest;
    if (!context) return;
    const isContact = sender === channel.self.id;
    if (context.isMember) applied.onDelivered(position);
    const run = replication.taskForRequest({
      position,
      view: context.view,
      sink: context.isMember ? replies.sinkFor({ contact: sender, attachment, position }, isContact) : NOWHERE,
      apply: (sink) => {
        const request = requests.decode(payloadOf(payload));
        if (replaying && request.kind === 'calls') context.interfaces.checkRunnable(request.batch.names);
        return machine.apply(request, delivery, context, sink);
      },
      applied: () => {
        applied.onFinished(position);
        nestedCalls.onFinished(position);
      },
    });
    replies.onContactFinished(sender, finished);
    executor.push({ bytes: payload.length + REQUEST_OVERHEAD_BYTES, afterLinks: !isContact, run });
  }

  /** If the view includes this replica, `giveToServant` runs in its turn, and must call `callViewChange`. */
  onView(groupView: GroupView, giveToServant: (context: ViewContext) => Promise<void>): ViewContext {
    const previous = this.latest;
    const context = this.#adoptView(groupView, this.#deps.channel.self.id);
    if (context.isMember) this.#queueView(groupView, context, previous, () => giveToServant(context));
    return context;
  }

  /** The servant sees a logged view with the rank that the log's writer had, which was the member `writer`. */
  onLoggedView(groupView: GroupView, writer: string | undefined): void {
    const previous = this.latest;
    const context = this.#adoptView(groupView, undefined);
    if (writer === undefined) return;
    const rank = groupView.members.findIndex(({ id }) => id === writer);
    this.#queueView(groupView, context, previous, () => this.callViewChange(Object.freeze({ ...context.view, rank })));
  }

  /** From here on the group runs only the operations that the joiner has too. Undefined if the joiner has failed. */
  onJoiner(joiner: Pick<GroupMember, 'address' | 'schema'> | undefined): void {
    const members = this.#groupView?.members ?? [];
    this.latest &&= { ...this.latest, interfaces: this.#interfacesOf(joiner ? [...members, joiner] : members) };
  }

  async callViewChange(view: View): Promise<void> {
    const { servant, environment, group } = this.#deps;
    try {
      await servant.view_change?.(view);
    } catch (error) {
      environment.logger.warn(
        { event: 'servant.view-change-threw', group: group.name, err: error },
        "a servant's view_change threw",
      );
    }
  }

  #adoptView(groupView: GroupView, memberId: string | undefined): ViewContext {
    const { channel, executor, machine, nestedCalls } = this.#deps;
    const { id, epoch, forced = false, timeStep } = groupView;
    // A replica's first view began before the state that the replica starts from, so that state already reflects it.
    if (this.#groupView) {
      if (forced || epoch !== this.#groupView.epoch) nestedCalls.onDiscontinuity(this.position, forced);
      if (timeStep !== undefined) executor.push({ bytes: 0, run: () => machine.onTimeStep(timeStep) });
    }
    this.#groupView = groupView;
    const members = Object.freeze(groupView.members.map(publicMember));
    const rank = members.findIndex((member) => member.id === memberId);
    return (this.latest = {
      self: channel.self,
      view: Object.freeze({ id, members, rank, ...publicRegister(groupView) }),
      isMember: rank >= 0,
      interfaces: this.#interfacesOf(groupView.members),
      since: groupView.members[rank]?.since ?? Infinity,
    });
  }

  #queueView(
    groupView: GroupView,
    { view }: ViewContext,
    previous: ViewContext | undefined,
    giveToServant: () => Promise<void>,
  ): void {
    const { executor, replication, extensions } = this.#deps;
    const task = async (): Promise<void> => {
      await giveToServant();
      for (const extension of extensions) extension.onViewReached?.(groupView);
    };
    executor.push({ bytes: 0, run: replication.taskForView(view, previous?.view, task) });
    for (const extension of extensions) extension.onView?.(groupView);
  }

  #interfacesOf(members: readonly Pick<GroupMember, 'address' | 'schema'>[]): Interfaces {
    return new Interfaces(members, { schema: this.#deps.schema, type: this.#deps.servant.$interface });
  }
}
