import { deferred } from '../../orb/async/waiting.js';
import type { OrbCore } from '../../orb/client/orb-core.js';
import { messageOf, NO_PERMISSION, NotRunning, TRANSIENT } from '../../orb/exceptions.js';
import { memberFromWire } from '../../orb/object/labels.js';
import type { Member } from '../../orb/object/view.js';
import type { Request } from '../../orb/protocol/client-messages.js';
import { originOf, provesDeath, reachedHostOf } from '../../orb/transport/death-proof.js';
import { isLoopback, parseAddress } from '../../orb/wire/address.js';
import type { GroupRecord, Registry } from './registry.js';
import { decodeViewReports, type ViewReport } from './view-report.js';

export type DiscoveryResult =
  /** Its members can be joined, though the group may not be active. */
  | {
      readonly kind: 'serving';
      readonly viewId: number;
      readonly members: readonly Member[];
      readonly inactive?: ViewReport;
    }
  | { readonly kind: 'destroyed' }
  /** All who may be members refuse this process. */
  | { readonly kind: 'denied'; readonly problem: string }
  /** Its creator, at this address, has yet to name its first member. */
  | { readonly kind: 'unfounded'; readonly creator: string }
  /** Every address is known to hold no member. `source` is what the first registry to know the group said beforehand. */
  | {
      readonly kind: 'lifeless';
      readonly source: RecordSource | undefined;
      readonly problem: string;
      readonly registryUnreachable: boolean;
    }
  /** `recorded` is whether any registry knows the group; undefined if one could not be asked. */
  | { readonly kind: 'unsettled'; readonly problem: string; readonly recorded: boolean | undefined };

interface RecordSource {
  readonly registry: Registry;
  readonly record: GroupRecord;
}

interface Sweep {
  /** Some address may hold a member. */
  life: boolean;
  readonly problems: string[];
}

export const ASK_MS = 3000;
export const MAX_ADDRESSES = 1024;
/** Beyond this many addresses one is asked first, or each joiner of a large group would dial every member for it. */
const FEW_ADDRESSES = 8;
const HEAD_START_MS = 250;

/** Asks every address where the group may be, and every address that those name, until a member answers. */
export async function discover(
  orbCore: OrbCore,
  groupId: string,
  addresses: readonly string[],
  registries: readonly Registry[],
): Promise<DiscoveryResult> {
  const found = deferred<DiscoveryResult>();
  const registryTroubles: string[] = [];
  const heard = new Set<'denial' | 'other'>();
  let registryUnreachable = false;
  let done = false;

  const sweep = async (
    start: readonly string[],
    sources: readonly RecordSource[] = [],
    silenceIsLife = true,
  ): Promise<Sweep> => {
    const asked = new Set<string>();
    const result: Sweep = { life: false, problems: [] };
    const ask = async (address: string): Promise<void> => {
      if (done || asked.has(address) || asked.size >= MAX_ADDRESSES) return;
      asked.add(address);
      let answerer: string | undefined;
      const attach = (channel: number): Request => ({ kind: 'attach', channel, groupId });
      const answer = await orbCore.ask(address, attach, ASK_MS, (process) => (answerer = process));
      const empty = 'kind' in answer ? 'why' in answer && answer.why === 'absent' : answer.vacant === true;
      const doubt = empty ? doubtAbout(orbCore, sources, address, answerer) : undefined;
      result.life ||= doubt !== undefined || (!empty && (silenceIsLife || 'kind' in answer));
      if (isDenial(answer)) heard.add('denial');
      else if (!empty) heard.add('other');
      if (!('kind' in answer)) {
        result.problems.push(`${address}: ${doubt ?? answer.reason}`);
      } else if (answer.kind === 'view') {
        found.resolve({ kind: 'serving', viewId: answer.viewId, members: answer.members.map(memberFromWire) });
      } else if (answer.kind === 'unavailable') {
        if (answer.why === 'destroyed') found.resolve({ kind: 'destroyed' });
        if (answer.why === 'unfounded') found.resolve({ kind: 'unfounded', creator: address });
        const seated = answer.why === 'inactive' ? await askInactive(orbCore, address, groupId) : undefined;
        if (seated) found.resolve(seated);
        result.problems.push(`${address}: ${doubt ?? answer.reason}`);
        await Promise.all(answer.addresses.map(ask));
      }
    };
    const [first] = start;
    if (first !== undefined && start.length > FEW_ADDRESSES) {
      const answer = await orbCore.ask(first, (channel) => ({ kind: 'attach', channel, groupId }), HEAD_START_MS);
      if ('kind' in answer && answer.kind === 'view') {
        found.resolve({ kind: 'serving', viewId: answer.viewId, members: answer.members.map(memberFromWire) });
        done = true;
      }
    }
    await Promise.all(start.map(ask));
    return result;
  };

  const consult = async (registry: Registry): Promise<RecordSource[]> => {
    try {
      const record = await registry.lookup(groupId);
      if (record?.destroyed) found.resolve({ kind: 'destroyed' });
      return record ? [{ registry, record }] : [];
    } catch (error) {
      registryTroubles.push(messageOf(error));
      registryUnreachable ||= error instanceof TRANSIENT && !(error instanceof NotRunning);
      return [];
    }
  };

  // The record alone decides whether the group is dead, and only answers given after it was read count: an earlier
  // one may come from a process that has claimed the group since.
  const conclude = async (): Promise<DiscoveryResult> => {
    const hinted = sweep(addresses);
    const sources = (await Promise.all(registries.map(consult))).flat();
    const [source] = sources;
    const [current, former] = await Promise.all([
      sweep(
        sources.flatMap(({ record }) => record.addresses),
        sources,
      ),
      sweep(
        sources.flatMap(({ record }) => record.former),
        [],
        false,
      ),
    ]);
    const recorded = former.life ? merge(current, former) : current;
    const { life, problems } = source ? recorded : merge(await hinted, recorded);
    if (source?.record.viewId !== 0) await hinted;
    const problem = [...problems, ...registryTroubles].join('; ') || 'it has no members';
    if (life && heard.has('denial') && !heard.has('other')) return { kind: 'denied', problem };
    const known = source !== undefined || (registryTroubles.length > 0 ? undefined : false);
    return life
      ? { kind: 'unsettled', problem, recorded: known }
      : { kind: 'lifeless', source, problem, registryUnreachable };
  };

  return Promise.race([found.promise, conclude()]).finally(() => (done = true));
}

/** Why it proves nothing that no member was found at an address on record, if the dial may have ended on another host. */
function doubtAbout(
  orbCore: OrbCore,
  sources: readonly RecordSource[],
  address: string,
  answerer: string | undefined,
): string | undefined {
  const onLoopback = (each: string): boolean => isLoopback(parseAddress(each).host);
  for (const { registry, record } of sources) {
    const member = { address, process: record.processes[record.addresses.indexOf(address)] ?? '' };
    if (originOf(member.process) === undefined) continue;
    if (!provesDeath(orbCore, member, answerer))
      return 'its name now leads to another host, and the member may still run';
    // All who reach a naming service through the loopback interface are on its host, whatever that is called by now.
    const oneHost = registry.addresses.length > 0 && registry.addresses.every(onLoopback);
    if (onLoopback(address) && !oneHost && !reachedHostOf(orbCore, member, undefined))
      return 'that is the loopback address of another host or container; each member needs a listen address that the others can reach';
  }
  return undefined;
}

/** Asks the creator of a group that has had no member to let `address` be the first, or to destroy the group. */
export async function claimFromCreator(
  orbCore: OrbCore,
  creator: string,
  claim: { groupId: string; address: string; destroy: boolean },
): Promise<boolean> {
  const answer = await orbCore.ask(creator, (channel) => ({ kind: 'claim', channel, ...claim }), ASK_MS);
  throwIfDenied(creator, answer);
  return 'kind' in answer && answer.kind === 'granted';
}

/** A member of a group that is not active takes no callers, and tells its view only to those who may join. */
async function askInactive(orbCore: OrbCore, address: string, groupId: string): Promise<DiscoveryResult | undefined> {
  const answer = await orbCore.ask(
    address,
    (channel) => ({ kind: 'getViewReports', channel, groupId, asker: '' }),
    ASK_MS,
  );
  if ('why' in answer && answer.why === 'denied') return { kind: 'denied', problem: `${address}: ${answer.reason}` };
  const given = 'viewReports' in answer ? decodeViewReports(answer.viewReports) : [];
  const seated = given.find(({ role }) => role === 'serving');
  return (
    seated && { kind: 'serving', viewId: seated.viewId, members: seated.members.map(memberFromWire), inactive: seated }
  );
}

type ControlReply = Awaited<ReturnType<OrbCore['ask']>>;

export function throwIfDenied(address: string, answer: ControlReply): void {
  if ('why' in answer && answer.why === 'denied') throw new NO_PERMISSION(`${address}: ${answer.reason}`);
}

function isDenial(answer: ControlReply): boolean {
  return 'kind' in answer ? 'why' in answer && answer.why === 'denied' : answer.denied === true;
}

function merge(a: Sweep, b: Sweep): Sweep {
  return { life: a.life || b.life, problems: [...new Set([...a.problems, ...b.problems])] };
}
