import { GroupEndpoint } from '../../../runtime/gcs/membership/group-endpoint.js';
import { membershipFrames } from '../../../runtime/gcs/membership/protocol.js';
import { PortId } from '../../../runtime/gcs/port.js';
import { Replica } from '../../../runtime/replica/replica.js';
import { now } from './journal.js';

/** Faults at one exact step of a view change, which a signal from outside would hit only by luck. */
export function tripCommands(write) {
  const { receive } = GroupEndpoint.prototype;
  const { view } = Replica.prototype;
  const note = (text: string) => write({ kind: 'log', at: now(), level: 'info', text });
  /** `passes` decides on each membership frame of this kind. */
  const screen = (kind: string, passes: () => boolean) => {
    GroupEndpoint.prototype.receive = function (envelope, bytes, from) {
      const met = envelope.portId === PortId.membership && membershipFrames.decode(bytes).kind === kind;
      if (!met || passes()) receive.call(this, envelope, bytes, from);
    };
  };
  const disarm = () => void (GroupEndpoint.prototype.receive = receive);
  return {
    disarm,
    ignore: (kind) => screen(kind, () => false),
    pauseAt: (kind) =>
      screen(kind, () => {
        disarm();
        note(`pauses at ${kind}`);
        return process.kill(process.pid, 'SIGSTOP');
      }),
    /** Frames leave at the end of a turn of the event loop, so nobody hears of the view from this process. */
    pauseOnNextView() {
      Replica.prototype.view = function (next) {
        Replica.prototype.view = view;
        note(`pauses in view ${next.id}: ${next.members.map(({ id }) => id)}`);
        process.kill(process.pid, 'SIGSTOP');
        view.call(this, next);
      };
    },
  };
}
