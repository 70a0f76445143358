import { member } from '../../orb/calls/protocol.js';
import { labelsToWire, wireLabels } from '../../orb/labels.js';
import {
  address,
  count,
  flag,
  list,
  message,
  oneOf,
  optional,
  real,
  text,
  type Decoded,
} from '../../orb/link/message.js';
import type { Broker } from '../../orb/orb.js';
import type { Replica } from '../replica/replica.js';
import { historyOf } from '../toolkit/adaptor.js';
import { isQuorate, wireQuorum } from '../toolkit/membership/quorum.js';
import { ASK_MS, MAX_ADDRESSES, throwIfDenied } from './survey.js';

/** What one servant knows of its group's last view: as a member of it, or from its data folder while it waits. */
export const testimony = message({
  address: [1, address],
  /** `resuming`: it means to start the group from its folder, or is doing so. */
  standing: [2, oneOf('serving', 'cut off', 'waiting', 'resuming')],
  /** Its member id in that view. Empty, like all that follows, if its folder holds nothing. */
  self: [3, text],
  history: [4, text],
  viewId: [5, count],
  members: [6, list(message({ id: [1, text], address: [2, address], durable: [3, flag], labels: [4, wireLabels] }))],
  /** Those that the next view may hold as well. */
  joiners: [7, list(member)],
  /** Where its log ends. */
  position: [8, count],
  /** Why the group cannot resume from its folder. */
  trouble: [9, text],
  /** Tells the sides of a partitionable group apart. */
  lineage: [10, text],
  /** That of a servant that waits. */
  wallTime: [11, optional(real)],
  /** Only with the policy `majorityOf`: that of the view, and the id of the servant's data folder. */
  quorum: [12, optional(wireQuorum)],
  folder: [13, optional(text)],
});
export type Testimony = Decoded<typeof testimony>;

/** It serves, or would if its view met the activity criterion. Under `majorityOf` that takes a quorate view. */
export function canServe({ standing, viewId, quorum }: Testimony): boolean {
  return standing === 'serving' && isQuorate({ id: viewId, quorum });
}

/** The servant speaks for its data folder: it is no member of a view that could still go on. */
export function isStopped({ standing }: Testimony): boolean {
  return standing === 'waiting' || standing === 'resuming';
}

/** That of a replica which is in a view. */
export function testimonyOf(replica: Replica): Testimony | undefined {
  const view = replica.seat;
  const own = view?.members.find(({ id }) => id === replica.id);
  if (!view || !own) return undefined;
  const standing = replica.resuming ? 'resuming' : replica.blocked === undefined ? 'serving' : 'cut off';
  const members = view.members.map((each) => ({ ...each, labels: labelsToWire(each.labels) }));
  const where = { history: historyOf(view.lineage), viewId: view.id, members, joiners: [], quorum: view.quorum };
  return { ...where, address: own.address, self: own.id, standing, position: 0, trouble: '', lineage: view.lineage };
}

/** An answer that cannot be read counts as no answer. Searches run in the background, where a throw would end the process. */
export function readTestimonies(encoded: readonly Uint8Array[]): Testimony[] {
  try {
    return encoded.map((bytes) => testimony.decode(bytes));
  } catch {
    return [];
  }
}

/** Asks these addresses, and those that the answers name. Unless `strict`, one that refuses counts as silent. `asker` is the
 * address of a servant that waits too. */
export async function gatherTestimonies(
  broker: Broker,
  groupId: string,
  addresses: readonly string[],
  { strict = false, asker = '', limitMs = ASK_MS } = {},
): Promise<Testimony[]> {
  const asked = new Set<string>();
  const heard: Testimony[] = [];
  const ask = async (where: string): Promise<void> => {
    if (asked.has(where) || asked.size >= MAX_ADDRESSES) return;
    asked.add(where);
    const answer = await broker.ask(where, (channel) => ({ kind: 'testify', channel, groupId, asker }), limitMs);
    if (strict) throwIfDenied(where, answer);
    if (!('kind' in answer) || answer.kind !== 'testimonies') return;
    const given = readTestimonies(answer.testimonies);
    heard.push(...given);
    await Promise.all(
      given.flatMap(({ members, joiners }) => [...members, ...joiners]).map((each) => ask(each.address)),
    );
  };
  await Promise.all(addresses.map(ask));
  return heard;
}
