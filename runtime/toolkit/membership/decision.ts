import { labelsFromWire, labelsToWire, wireLabels } from '../../../orb/labels.js';
import {
  address,
  count,
  flag,
  list,
  message,
  optional,
  real,
  small,
  text,
  type Decoded,
} from '../../../orb/link/message.js';
import { lineageOf, type GroupMember, type GroupView, type Resumption } from '../adaptor.js';
import { MAX_SLEW_MS } from '../order/group-clock.js';
import type { End } from '../order/order.js';
import { isQuorate, newQuorum, rescuedQuorum, wireQuorum, withQuorum } from './quorum.js';
import { registration, withMember } from './register.js';

/** How one view ends and what the next one is. */
export interface Decision extends End {
  readonly view: GroupView;
  /** For the logs. */
  readonly reason: string;
  /** The addresses of the members that are left out against their will. */
  readonly lost?: readonly string[];
}

/** The first view of a lineage, which needs nobody's consent. */
export function founding(
  founder: Omit<GroupMember, 'since'>,
  viewId: number,
  past: Resumption | undefined,
  majorityOf: number | undefined,
): Decision {
  const cut = past?.position ?? 0;
  // Nothing measures how long a group was down, and the clock that says so may be wrong.
  const gapMs = past ? past.now - past.time : 0;
  const timeStep = cut > 0 && gapMs > MAX_SLEW_MS ? gapMs : undefined;
  const lineage = lineageOf(founder.id, past);
  // A majority may lack what the others were running when they stopped.
  const forced = past?.rescued === true || past?.quorum !== undefined || undefined;
  const first = majorityOf === undefined ? undefined : newQuorum(majorityOf);
  const inherited = past?.quorum && past.rescued ? rescuedQuorum(past.quorum, viewId) : past?.quorum;
  const alone = withMember({ id: viewId, lineage, members: [], forced, timeStep, skipped: past?.skipped }, founder);
  const view = withQuorum(alone, past ? inherited : first, false);
  const founded = past && !founder.durable ? 'a side of its own' : 'the group';
  const deed = cut > 0 && founder.durable ? 'resumed the group from its data folder' : `founded ${founded}`;
  return { view, cut, reason: `${founder.address} ${deed}` };
}

/** The next view, if nothing changes. It leaves out what a view says of its own start. */
export function successorOf(view: GroupView): GroupView {
  const { id, lineage, members, registered, quorum, skipped } = view;
  return withQuorum({ id: id + 1, lineage, members, registered, skipped }, quorum, isQuorate(view));
}

/** Members mostly have the same attributes, so each distinct one is written once. */
export const wireDecision = message({
  viewId: [1, count],
  lineage: [2, text],
  members: [
    3,
    list(
      message({
        id: [1, text],
        address: [2, address],
        since: [3, count],
        attributes: [4, small],
        durable: [5, flag],
        labels: [6, wireLabels],
      }),
    ),
  ],
  attributes: [4, list(text)],
  cut: [5, count],
  reason: [6, text],
  lost: [7, list(address)],
  lanes: [8, list(count)],
  registered: [9, list(registration)],
  forced: [10, optional(flag)],
  timeStep: [11, optional(real)],
  quorum: [12, optional(wireQuorum)],
  skipped: [13, optional(message({ first: [1, count], last: [2, count] }))],
});

export function toWire({ view, cut, reason, lost = [], lanes = [] }: Decision): Decoded<typeof wireDecision> {
  const attributes = [...new Set(view.members.map((member) => member.attributes))];
  const members = view.members.map((member) => ({
    ...member,
    attributes: attributes.indexOf(member.attributes),
    labels: labelsToWire(member.labels),
  }));
  const { id: viewId, lineage, registered = [] } = view;
  return { viewId, lineage, members, attributes, cut, reason, lost, lanes, registered, ...optionalFieldsOf(view) };
}

export function fromWire(wire: Decoded<typeof wireDecision>): Decision {
  const { viewId, lineage, members, attributes, cut, reason, lost, lanes, registered } = wire;
  const full = members.map(({ id, address, since, attributes: index, durable, labels }) => ({
    id,
    address,
    since,
    attributes: attributes[index] ?? '',
    durable,
    labels: labelsFromWire(labels),
  }));
  return {
    view: { id: viewId, lineage, members: full, registered, ...optionalFieldsOf(wire) },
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
