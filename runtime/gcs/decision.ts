import { labelsFromWire, labelsToWire, wireLabels } from '../../orb/object/labels.js';
import {
  address,
  bool,
  double,
  list,
  message,
  optional,
  safeInt,
  text,
  uint32,
  type Decoded,
} from '../../orb/wire/message.js';
import { MAX_SLEW_MS } from './group-clock.js';
import { isQuorate, newQuorum, rescuedQuorum, withQuorum } from './quorum.js';
import { withMember } from './register.js';
import { epochOf, registration, wireQuorum, type GroupMember, type GroupView, type Resumption } from './view.js';

/** Where a view ends. */
export interface ViewEnd {
  /** The view's last position. */
  readonly cut: number;
  /** Replaces `cut` in a weakly ordered group: the number of casts from each member, by rank. */
  readonly lanes?: readonly number[];
}

/** How one view ends and what the next one is. */
export interface Decision extends ViewEnd {
  readonly view: GroupView;
  /** For the logs. */
  readonly reason: string;
  /** The addresses of the members that are excluded. */
  readonly lost?: readonly string[];
}

/** The first view of an epoch. It needs no agreement. */
export function bootstrapDecision(
  founder: Omit<GroupMember, 'since'>,
  viewId: number,
  past: Resumption | undefined,
  majorityOf: number | undefined,
): Decision {
  const cut = past?.position ?? 0;
  // Only the wall clock can tell how long a group was down, and the wall clock may be wrong.
  const gapMs = past ? past.now - past.time : 0;
  const timeStep = cut > 0 && gapMs > MAX_SLEW_MS ? gapMs : undefined;
  const epoch = epochOf(founder.id, past);
  // The majority that resumes may lack calls that the other members were running when they stopped.
  const forced = past?.rescued === true || past?.quorum !== undefined || undefined;
  const first = majorityOf === undefined ? undefined : newQuorum(majorityOf);
  const inherited = past?.quorum && past.rescued ? rescuedQuorum(past.quorum, viewId) : past?.quorum;
  const alone = withMember({ id: viewId, epoch, members: [], forced, timeStep, skipped: past?.skipped }, founder);
  const view = withQuorum(alone, past ? inherited : first, false);
  const founded = past && !founder.durable ? 'a partition of its own' : 'the group';
  const action = cut > 0 && founder.durable ? 'resumed the group from its data folder' : `founded ${founded}`;
  return { view, cut, reason: `${founder.address} ${action}` };
}

/** The next view, if nothing changes. It omits the fields that describe how `view` itself began. */
export function successorOf(view: GroupView): GroupView {
  const { id, epoch, members, registered, quorum, skipped } = view;
  return withQuorum({ id: id + 1, epoch, members, registered, skipped }, quorum, isQuorate(view));
}

/** Members mostly have the same schema, so each distinct one is written once. */
export const wireDecision = message({
  viewId: [1, safeInt],
  epoch: [2, text],
  members: [
    3,
    list(
      message({
        id: [1, text],
        address: [2, address],
        since: [3, safeInt],
        schema: [4, uint32],
        durable: [5, bool],
        labels: [6, wireLabels],
      }),
    ),
  ],
  schema: [4, list(text)],
  cut: [5, safeInt],
  reason: [6, text],
  lost: [7, list(address)],
  lanes: [8, list(safeInt)],
  registered: [9, list(registration)],
  forced: [10, optional(bool)],
  timeStep: [11, optional(double)],
  quorum: [12, optional(wireQuorum)],
  skipped: [13, optional(message({ first: [1, safeInt], last: [2, safeInt] }))],
});

export function toWire({ view, cut, reason, lost = [], lanes = [] }: Decision): Decoded<typeof wireDecision> {
  const schema = [...new Set(view.members.map((member) => member.schema))];
  const members = view.members.map((member) => ({
    ...member,
    schema: schema.indexOf(member.schema),
    labels: labelsToWire(member.labels),
  }));
  const { id: viewId, epoch, registered = [] } = view;
  return { viewId, epoch, members, schema, cut, reason, lost, lanes, registered, ...optionalFieldsOf(view) };
}

export function fromWire(wire: Decoded<typeof wireDecision>): Decision {
  const { viewId, epoch, members, schema, cut, reason, lost, lanes, registered } = wire;
  const full = members.map(({ id, address, since, schema: index, durable, labels }) => ({
    id,
    address,
    since,
    schema: schema[index] ?? '',
    durable,
    labels: labelsFromWire(labels),
  }));
  return {
    view: { id: viewId, epoch, members: full, registered, ...optionalFieldsOf(wire) },
    cut,
    reason,
    lost,
    lanes,
  };
}

type OptionalFields = Pick<GroupView, 'forced' | 'timeStep' | 'quorum' | 'skipped'>;

function optionalFieldsOf({ forced, timeStep, quorum, skipped }: OptionalFields): OptionalFields {
  return { forced, timeStep, quorum, skipped };
}
