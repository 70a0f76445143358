import type { Request } from '../../orb/calls/protocol.js';
import { messageOf, NO_PERMISSION, NotRunning, TRANSIENT } from '../../orb/exceptions.js';
import { memberFromWire } from '../../orb/labels.js';
import { isLoopback, parseAddress } from '../../orb/link/address.js';
import { originOf, provesDeath, reachedHostOf } from '../../orb/link/death-proof.js';
import type { Broker } from '../../orb/orb.js';
import type { Member } from '../../orb/view.js';
import { deferred } from '../../orb/waiting.js';
import type { GroupRecord, Registry } from './registry.js';
import { readTestimonies, type Testimony } from './testimony.js';

export type Finding =
  /** Its members can be joined, though the group may not be active. */
  | {
      readonly kind: 'serving';
      readonly viewId: number;
      readonly members: readonly Member[];
      readonly inactive?: Testimony;
    }
  | { readonly kind: 'destroyed' }
  /** All who may be members refuse this process. */
  | { readonly kind: 'denied'; readonly trouble: string }
  /** Its creator, at this address, has yet to name its first member. */
  | { readonly kind: 'unfounded'; readonly creator: string }
  /** Every address is known to hold no member. `source` is what the first registry to know the group said beforehand. */
  | {
      readonly kind: 'lifeless';
      readonly source: Source | undefined;
      readonly trouble: string;
      readonly registryUnreachable: boolean;
    }
  /** `recorded` is whether any registry knows the group; undefined if one could not be asked. */
  | { readonly kind: 'unsettled'; readonly trouble: string; readonly recorded: boolean | undefined };

interface Source {
  readonly registry: Registry;
  readonly record: GroupRecord;
}

interface Sweep {
  /** Some address may hold a member. */
  life: boolean;
  readonly troubles: string[];
}

export const ASK_MS = 3000;
export const MAX_ADDRESSES = 1024;
/** Beyond this many addresses one is asked first, or each joiner of a large group would dial every member for it. */
const FEW_ADDRESSES = 8;
const HEAD_START_MS = 250;

/** Asks every address where the group may be, and every address that those name, until a member answers. */
export async function survey(
  broker: Broker,
  groupId: string,
  addresses: readonly string[],
  registries: readonly Registry[],
): Promise<Finding> {
  const found = deferred<Finding>();
  const registryTroubles: string[] = [];
  const heard = new Set<'denial' | 'other'>();
  let registryUnreachable = false;
  let done = false;

  const sweep = async (
    start: readonly string[],
    sources: readonly Source[] = [],
    silenceIsLife = true,
  ): Promise<Sweep> => {
    const asked = new Set<string>();
    const result: Sweep = { life: false, troubles: [] };
    const ask = async (address: string): Promise<void> => {
      if (done || asked.has(address) || asked.size >= MAX_ADDRESSES) return;
      asked.add(address);
      let answerer: string | undefined;
      const attach = (channel: number): Request => ({ kind: 'attach', channel, groupId });
      const answer = await broker.ask(address, attach, ASK_MS, (process) => (answerer = process));
      const empty = 'kind' in answer ? 'why' in answer && answer.why === 'absent' : answer.vacant === true;
      const doubt = empty ? doubtAbout(broker, sources, address, answerer) : undefined;
      result.life ||= doubt !== undefined || (!empty && (silenceIsLife || 'kind' in answer));
      if (isDenial(answer)) heard.add('denial');
      else if (!empty) heard.add('other');
      if (!('kind' in answer)) {
        result.troubles.push(`${address}: ${doubt ?? answer.reason}`);
      } else if (answer.kind === 'view') {
        found.resolve({ kind: 'serving', viewId: answer.viewId, members: answer.members.map(memberFromWire) });
      } else if (answer.kind === 'unavailable') {
        if (answer.why === 'destroyed') found.resolve({ kind: 'destroyed' });
        if (answer.why === 'unfounded') found.resolve({ kind: 'unfounded', creator: address });
        const seated = answer.why === 'inactive' ? await askInactive(broker, address, groupId) : undefined;
        if (seated) found.resolve(seated);
        result.troubles.push(`${address}: ${doubt ?? answer.reason}`);
        await Promise.all(answer.addresses.map(ask));
      }
    };
    const [first] = start;
    if (first !== undefined && start.length > FEW_ADDRESSES) {
      const answer = await broker.ask(first, (channel) => ({ kind: 'attach', channel, groupId }), HEAD_START_MS);
      if ('kind' in answer && answer.kind === 'view') {
        found.resolve({ kind: 'serving', viewId: answer.viewId, members: answer.members.map(memberFromWire) });
        done = true;
      }
    }
    await Promise.all(start.map(ask));
    return result;
  };

  const consult = async (registry: Registry): Promise<Source[]> => {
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
  const conclude = async (): Promise<Finding> => {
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
    const { life, troubles } = source ? recorded : merge(await hinted, recorded);
    if (source?.record.viewId !== 0) await hinted;
    const trouble = [...troubles, ...registryTroubles].join('; ') || 'it has no members';
    if (life && heard.has('denial') && !heard.has('other')) return { kind: 'denied', trouble };
    const known = source !== undefined || (registryTroubles.length > 0 ? undefined : false);
    return life
      ? { kind: 'unsettled', trouble, recorded: known }
      : { kind: 'lifeless', source, trouble, registryUnreachable };
  };

  return Promise.race([found.promise, conclude()]).finally(() => (done = true));
}

/** Why it proves nothing that no member was found at an address on record, if the dial may have ended on another host. */
function doubtAbout(
  broker: Broker,
  sources: readonly Source[],
  address: string,
  answerer: string | undefined,
): string | undefined {
  const onLoopback = (each: string): boolean => isLoopback(parseAddress(each).host);
  for (const { registry, record } of sources) {
    const member = { address, process: record.processes[record.addresses.indexOf(address)] ?? '' };
    if (originOf(member.process) === undefined) continue;
    if (!provesDeath(broker, member, answerer))
      return 'its name now leads to another host, and the member may still run';
    // All who reach a naming service through the loopback interface are on its host, whatever that is called by now.
    const oneHost = registry.addresses.length > 0 && registry.addresses.every(onLoopback);
    if (onLoopback(address) && !oneHost && !reachedHostOf(broker, member, undefined))
      return 'that is the loopback address of another host or container; each member needs a listen address that the others can reach';
  }
  return undefined;
}

/** Asks the creator of a group that has had no member to let `address` be the first, or to destroy the group. */
export async function claimFromCreator(
  broker: Broker,
  creator: string,
  claim: { groupId: string; address: string; destroy: boolean },
): Promise<boolean> {
  const answer = await broker.ask(creator, (channel) => ({ kind: 'claim', channel, ...claim }), ASK_MS);
  throwIfDenied(creator, answer);
  return 'kind' in answer && answer.kind === 'granted';
}

/** A member of a group that is not active takes no callers, and tells its view only to those who may join. */
async function askInactive(broker: Broker, address: string, groupId: string): Promise<Finding | undefined> {
  const answer = await broker.ask(address, (channel) => ({ kind: 'testify', channel, groupId, asker: '' }), ASK_MS);
  if ('why' in answer && answer.why === 'denied') return { kind: 'denied', trouble: `${address}: ${answer.reason}` };
  const given = 'testimonies' in answer ? readTestimonies(answer.testimonies) : [];
  const seated = given.find(({ standing }) => standing === 'serving');
  return (
    seated && { kind: 'serving', viewId: seated.viewId, members: seated.members.map(memberFromWire), inactive: seated }
  );
}

type Answer = Awaited<ReturnType<Broker['ask']>>;

export function throwIfDenied(address: string, answer: Answer): void {
  if ('why' in answer && answer.why === 'denied') throw new NO_PERMISSION(`${address}: ${answer.reason}`);
}

function isDenial(answer: Answer): boolean {
  return 'kind' in answer ? 'why' in answer && answer.why === 'denied' : answer.denied === true;
}

function merge(a: Sweep, b: Sweep): Sweep {
  return { life: a.life || b.life, troubles: [...new Set([...a.troubles, ...b.troubles])] };
}
