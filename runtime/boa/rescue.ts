import type { GroupTarget } from '../../orb/calls/group-target.js';
import type { Clock } from '../../orb/environment.js';
import { BAD_INV_ORDER, TIMEOUT, TRANSIENT } from '../../orb/exceptions.js';
import type { Broker } from '../../orb/orb.js';
import { sleep } from '../../orb/waiting.js';
import { compareStates } from './majority-recovery.js';
import { recordsIn, type Registry } from './registry.js';
import { ASK_MS, throwIfDenied } from './survey.js';
import { canServe, gatherTestimonies, type Testimony } from './testimony.js';

/** How a group that has lost its majority would go on. */
export interface RescuePlan {
  /** The survivor with the latest state, or one with none if none has any. */
  readonly heir: Testimony;
  readonly others: readonly Testimony[];
  /** The addresses of those in the latest known view that do not answer. */
  readonly missing: readonly string[];
  /** The latest view that anything is known of. */
  readonly lastViewId: number;
  /** Resolves once the heir is in a new view. Under `majorityOf` it serves only once enough others have joined it. */
  carryOut(): Promise<void>;
}

export interface RescueSetting {
  readonly clock: Clock;
  readonly broker: Broker;
  readonly target: GroupTarget;
  readonly registries: readonly Registry[];
  readonly name: string;
}

const SERVING_MS = 120_000;
const POLL_MS = 100;

export async function planRescue(setting: RescueSetting): Promise<RescuePlan> {
  const { broker, target, registries, name } = setting;
  const records = await recordsIn(registries, target.groupId);
  const recorded = records.flatMap(({ addresses, former }) => [...addresses, ...former]);
  const survivors = await gatherTestimonies(broker, target.groupId, [...target.route.contact.addresses, ...recorded], {
    strict: true,
  });
  const serving = survivors.find((each) => canServe(each) || each.standing === 'resuming');
  if (serving) {
    const state = serving.standing === 'resuming' ? 'resuming' : 'in a view, and not cut off';
    throw new BAD_INV_ORDER(`${name} needs no rescue: its member at ${serving.address} is ${state}`);
  }

  const [heir, ...others] = survivors.sort(byMerit);
  if (!heir) throw new TRANSIENT(`no member of ${name} is running: start those that are left, then rescue it`);
  if (heir.trouble !== '') throw new BAD_INV_ORDER(`${name} cannot go on from ${heir.address}: ${heir.trouble}`);
  const last = survivors.reduce((latest, each) => (each.viewId > latest.viewId ? each : latest));
  const later = records.find(({ viewId }) => viewId > last.viewId);
  const absent = [...last.members, ...last.joiners].filter(({ id }) => survivors.every(({ self }) => self !== id));
  const unheard = (later?.addresses ?? []).filter((address) => survivors.every((each) => each.address !== address));
  const missing = [...new Set([...absent.map(({ address }) => address), ...unheard])];
  const lastViewId = later?.viewId ?? last.viewId;
  return { heir, others, missing, lastViewId, carryOut: () => crown(setting, heir, lastViewId) };
}

async function crown(
  { clock, broker, target, name }: RescueSetting,
  { address, self, viewId }: Testimony,
  lastViewId: number,
): Promise<void> {
  const { groupId } = target;
  const answer = await broker.ask(
    address,
    (channel) => ({ kind: 'rescue', channel, groupId, self, viewId, lastViewId }),
    ASK_MS,
  );
  throwIfDenied(address, answer);
  if (!('kind' in answer) || answer.kind !== 'granted')
    throw new TRANSIENT(`${address} did not take ${name} on: ${'reason' in answer ? answer.reason : answer.kind}`);
  for (const giveUpAt = clock.now() + SERVING_MS; clock.now() < giveUpAt;) {
    await sleep(clock, POLL_MS);
    const testimonies = await gatherTestimonies(broker, groupId, [address]);
    if (testimonies.some((each) => each.standing === 'serving' && each.viewId > viewId)) return;
  }
  throw new TIMEOUT(`${address} has taken ${name} on, but does not serve after ${SERVING_MS} ms: see its log`, 'maybe');
}

/** Any state before none, and a sound folder before a damaged one; then the latest, and a live member before a folder. */
function byMerit(a: Testimony, b: Testimony): number {
  const merits = ({ self, trouble, viewId, standing, position }: Testimony, state: number): number[] =>
    [self !== '', trouble === '', state, viewId, standing !== 'waiting', position].map(Number);
  const [ours, theirs] = [merits(a, compareStates(a, b)), merits(b, 0)];
  return (
    theirs.map((merit, index) => merit - (ours[index] ?? 0)).find((difference) => difference !== 0) ??
    (a.address < b.address ? -1 : 1)
  );
}
