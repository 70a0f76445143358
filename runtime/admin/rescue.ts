import { sleep } from '../../orb/async/waiting.js';
import type { GroupTarget } from '../../orb/client/group-target.js';
import type { OrbCore } from '../../orb/client/orb-core.js';
import type { Clock } from '../../orb/environment/environment.js';
import { BAD_INV_ORDER, TIMEOUT, TRANSIENT } from '../../orb/exceptions.js';
import { ASK_MS, reasonOf, throwIfDenied } from '../member/control-requests.js';
import { recordsIn, type Registry } from '../member/registry.js';
import { canServe, compareStates, gatherViewReports, type ViewReport } from '../member/view-report.js';

/** The plan by which a group that has lost its majority would continue. */
export interface RescuePlan {
  /** The survivor with the latest state. If no survivor has any state, one without state. */
  readonly chosen: ViewReport;
  readonly others: readonly ViewReport[];
  /** The addresses of the members of the latest known view that do not answer. */
  readonly missing: readonly string[];
  /** The id of the latest view that any survivor or registry knows of. */
  readonly lastViewId: number;
  /**
   * Resolves once `chosen` is in a new view. Under `majorityOf` it serves only once enough other members have joined
   * it.
   */
  carryOut(): Promise<void>;
}

export interface RescueDeps {
  readonly clock: Clock;
  readonly orbCore: OrbCore;
  readonly target: GroupTarget;
  readonly registries: readonly Registry[];
  readonly name: string;
}

const SERVING_MS = 120_000;
const POLL_MS = 100;

export async function planRescue(deps: RescueDeps): Promise<RescuePlan> {
  const { orbCore, target, registries, name } = deps;
  const records = await recordsIn(registries, target.groupId);
  const recorded = records.flatMap(({ addresses, former }) => [...addresses, ...former]);
  const survivors = await gatherViewReports(
    orbCore,
    target.groupId,
    [...target.client.contact.addresses, ...recorded],
    {
      strict: true,
    },
  );
  const serving = survivors.find((each) => canServe(each) || each.role === 'resuming');
  if (serving) {
    const state = serving.role === 'resuming' ? 'resuming' : 'in a view, and not cut off';
    throw new BAD_INV_ORDER(`${name} needs no rescue: its member at ${serving.address} is ${state}`);
  }

  const [chosen, ...others] = survivors.sort(byPreference);
  if (!chosen)
    throw new TRANSIENT(`no member of ${name} is running: start the members that are left, then run rescue again`);
  if (chosen.problem !== '')
    throw new BAD_INV_ORDER(`${name} cannot be rescued from ${chosen.address}: ${chosen.problem}`);
  const last = survivors.reduce((latest, each) => (each.viewId > latest.viewId ? each : latest));
  const later = records.find(({ viewId }) => viewId > last.viewId);
  const absent = [...last.members, ...last.joiners].filter(({ id }) => survivors.every(({ self }) => self !== id));
  const unheard = (later?.addresses ?? []).filter((address) => survivors.every((each) => each.address !== address));
  const missing = [...new Set([...absent.map(({ address }) => address), ...unheard])];
  const lastViewId = later?.viewId ?? last.viewId;
  return { chosen, others, missing, lastViewId, carryOut: () => forceReconfigure(deps, chosen, lastViewId) };
}

async function forceReconfigure(
  { clock, orbCore, target, name }: RescueDeps,
  { address, self, viewId }: ViewReport,
  lastViewId: number,
): Promise<void> {
  const { groupId } = target;
  const reply = await orbCore.ask(address, { kind: 'rescue', groupId, self, viewId, lastViewId }, ASK_MS);
  throwIfDenied(address, reply);
  if (reply.kind !== 'granted')
    throw new TRANSIENT(
      `could not rescue ${name} from ${address}: ${reasonOf(reply)}; check objectgroup status, and run rescue again if the group is still down`,
    );
  for (const giveUpAt = clock.now() + SERVING_MS; clock.now() < giveUpAt;) {
    await sleep(clock, POLL_MS);
    const viewReports = await gatherViewReports(orbCore, groupId, [address]);
    if (viewReports.some((each) => each.role === 'serving' && each.viewId > viewId)) return;
  }
  throw new TIMEOUT(
    `${address} accepted the rescue of ${name}, but has no new view after ${SERVING_MS} ms; see that member's log`,
    'maybe',
  );
}

/**
 * Prefers any state to none, then an intact folder to a damaged one, then the latest state, then a live member to a
 * folder.
 */
function byPreference(a: ViewReport, b: ViewReport): number {
  const scores = ({ self, problem, viewId, role, position }: ViewReport, state: number): number[] =>
    [self !== '', problem === '', state, viewId, role !== 'waiting', position].map(Number);
  const [ours, theirs] = [scores(a, compareStates(a, b)), scores(b, 0)];
  return (
    theirs.map((score, index) => score - (ours[index] ?? 0)).find((difference) => difference !== 0) ??
    (a.address < b.address ? -1 : 1)
  );
}
