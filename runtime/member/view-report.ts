import type { ControlReply, OrbCore } from '../../orb/client/orb-core.js';
import { labelsToWire, wireLabels } from '../../orb/object/labels.js';
import { member } from '../../orb/protocol/client-messages.js';
import {
  address,
  bool,
  double,
  list,
  message,
  oneOf,
  optional,
  safeInt,
  text,
  type Decoded,
} from '../../orb/wire/message.js';
import { compareQuorums, isQuorate } from '../gcs/quorum.js';
import { historyOf, wireQuorum } from '../gcs/view.js';
import type { Replica } from '../replica/replica.js';
import { ASK_MS, throwIfDenied } from './control-requests.js';
import { Crawler } from './crawler.js';

/** What one servant knows of its group's last view: as a member of it, or from its data folder while it waits. */
export const viewReport = message({
  address: [1, address],
  /** `resuming`: the servant intends to resume the group from its folder, or is doing so. */
  role: [2, oneOf('serving', 'cut off', 'waiting', 'resuming')],
  /** The servant's member id in that view. If its folder holds nothing, this and all later fields are empty. */
  self: [3, text],
  history: [4, text],
  viewId: [5, safeInt],
  members: [6, list(message({ id: [1, text], address: [2, address], durable: [3, bool], labels: [4, wireLabels] }))],
  /** The joiners that the next view may include. */
  joiners: [7, list(member)],
  /** The position at which the servant's log ends. */
  position: [8, safeInt],
  /** Why the group cannot resume from its folder. */
  problem: [9, text],
  /** Distinguishes the partitions of a partitionable group. */
  epoch: [10, text],
  /** The wall-clock time of a servant that waits with its folder. */
  wallTime: [11, optional(double)],
  /** Only with the policy `majorityOf`: the view's quorum, and the id of the servant's data folder. */
  quorum: [12, optional(wireQuorum)],
  folder: [13, optional(text)],
});
export type ViewReport = Decoded<typeof viewReport>;

/** The member serves, or would if its view met the activity criterion. Under `majorityOf` the view must be quorate. */
export function canServe({ role, viewId, quorum }: ViewReport): boolean {
  return role === 'serving' && isQuorate({ id: viewId, quorum });
}

/** The report describes a data folder: the servant is not a member of any view that could still continue. */
export function isStopped({ role }: ViewReport): boolean {
  return role === 'waiting' || role === 'resuming';
}

/** Positive if `a` has the later state. A joiner that was still catching up lacks the end of its view. */
export function compareStates(a: ViewReport, b: ViewReport): number {
  if (!a.quorum || !b.quorum) return 0;
  const whole = ({ self, members, viewId, quorum }: ViewReport): number =>
    Number(!isQuorate({ id: viewId, quorum }) || members.some(({ id }) => id === self));
  return compareQuorums(a.quorum, b.quorum) || whole(a) - whole(b);
}

/** The report of a replica. Undefined unless the replica is in a view. */
export function viewReportOf(replica: Replica): ViewReport | undefined {
  const view = replica.installedView;
  const own = view?.members.find(({ id }) => id === replica.id);
  if (!view || !own) return undefined;
  const role = replica.recovering ? 'resuming' : replica.channel.blocked === undefined ? 'serving' : 'cut off';
  const members = view.members.map((each) => ({ ...each, labels: labelsToWire(each.labels) }));
  const where = { history: historyOf(view.epoch), viewId: view.id, members, joiners: [], quorum: view.quorum };
  return { ...where, address: own.address, self: own.id, role, position: 0, problem: '', epoch: view.epoch };
}

/** A reply that cannot be read counts as no reply. Searches run in the background, where a throw would end the process. */
export function viewReportsIn(reply: ControlReply): ViewReport[] {
  try {
    return reply.kind === 'viewReports' ? reply.viewReports.map((bytes) => viewReport.decode(bytes)) : [];
  } catch {
    return [];
  }
}

/**
 * Asks these addresses, and the addresses that the reports name. Unless `strict`, a process that denies the request
 * counts as silent. `asker` is an address at which the other processes should look for this servant in turn.
 */
export async function gatherViewReports(
  orbCore: OrbCore,
  groupId: string,
  addresses: readonly string[],
  { strict = false, asker = '', limitMs = ASK_MS } = {},
): Promise<ViewReport[]> {
  const gathered: ViewReport[] = [];
  const crawler: Crawler = new Crawler(async (address) => {
    const reply = await orbCore.ask(address, { kind: 'getViewReports', groupId, asker }, limitMs);
    if (strict) throwIfDenied(address, reply);
    const reports = viewReportsIn(reply);
    gathered.push(...reports);
    crawler.add(reports.flatMap(({ members, joiners }) => [...members, ...joiners]).map((each) => each.address));
  });
  crawler.add(addresses);
  await crawler.finished();
  return gathered;
}
