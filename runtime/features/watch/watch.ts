import { Status } from '../../../orb/protocol/client-messages.js';
import { watchedState, type Cursor } from '../../../orb/protocol/subscription-messages.js';
import { READ_SOURCE } from '../../../orb/protocol/system-operations.js';
import { bool, bytes, message } from '../../../orb/wire/message.js';
import type { GroupView } from '../../gcs/view.js';
import type { SystemOperations } from '../../replica/batch-runner.js';
import { NOTHING, type CallResult } from '../../replica/call-result.js';
import type { ClientChannel } from '../../replica/client-handler.js';
import type { RecordHandlers, ReplicaExtension, ReplicaHost } from '../../replica/extension.js';
import type { StateRecord } from '../../replica/protocol.js';
import type { ViewContext } from '../../replica/view-context.js';
import { ChangeLog } from './change-log.js';
import { Subscribers } from './subscribers.js';

/** The reply to `READ_SOURCE`. `settled` is false while a protocol has yet to deal with a member that the view has lost. */
export const sourceReply = message({ watchedState: [1, bytes], settled: [2, bool] });

/** Lets processes outside the group follow its views and state values: subscribers, and groups that have it as a source. */
export class Watch implements ReplicaExtension {
  readonly changeLog = new ChangeLog();
  readonly records: RecordHandlers = { changeLog: (record) => this.changeLog.load(record) };
  /**
   * A target group reads its source with an ordered call that waits for ALL. That call ends only once the source has a
   * view without any member that was dead when the call began, and every member's servant has had that view. A retry
   * runs again, because the reply from the view that ended would still list the dead members as settled.
   */
  readonly operations: SystemOperations = {
    [READ_SOURCE]: { repeatable: true, run: (_body, { viewContext }) => this.#read(viewContext) },
  };
  readonly #subscribers: Subscribers;
  readonly #viewsNeedApproval: boolean;

  /** With group services, a change of members counts only once its protocol has ended. */
  constructor({ channel, executor }: ReplicaHost, viewsNeedApproval: boolean) {
    this.#viewsNeedApproval = viewsNeedApproval;
    this.#subscribers = new Subscribers({
      changeLog: this.changeLog,
      whenCurrent: (run) => channel.whenCurrent(() => executor.push({ bytes: 0, run })),
    });
  }

  onViewReached(view: GroupView): void {
    this.changeLog.onView(view, !this.#viewsNeedApproval);
  }

  onSubscribe(caller: ClientChannel, after: Cursor | undefined): void {
    this.#subscribers.add(caller, after);
  }

  onUnsubscribe(caller: ClientChannel): void {
    this.#subscribers.remove(caller);
  }

  save(): StateRecord {
    return this.changeLog.save();
  }

  #read({ view, isMember }: ViewContext): CallResult {
    const { latest } = this.changeLog;
    if (!latest || !isMember) return { status: Status.skipped, body: NOTHING };
    const present = new Set(view.members.map(({ id }) => id));
    const settled = watchedState.decode(latest.watchedState).members.every(({ id }) => present.has(id));
    return { status: Status.returned, body: sourceReply.encode({ watchedState: latest.watchedState, settled }) };
  }
}
