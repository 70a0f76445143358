import { deferred } from '../../orb/async/waiting.js';
import type { OrbCore } from '../../orb/client/orb-core.js';
import { messageOf, NotRunning, TRANSIENT } from '../../orb/exceptions.js';
import { memberFromWire } from '../../orb/object/labels.js';
import type { Member } from '../../orb/object/view.js';
import type { ServerMessage } from '../../orb/protocol/client-messages.js';
import { originOf, provesDeath, reachedHostOf } from '../../orb/transport/death-proof.js';
import { isLoopback, parseAddress } from '../../orb/wire/address.js';
import type { OfKind } from '../../orb/wire/message.js';
import { ASK_MS, isUnavailable, reasonOf } from './control-requests.js';
import { Crawler } from './crawler.js';
import type { GroupRecord, Registry } from './registry.js';
import { viewReportsIn, type ViewReport } from './view-report.js';

export type DiscoveryResult =
  /** The group has members that can be joined, though it may not be active. */
  | {
      readonly kind: 'serving';
      readonly viewId: number;
      readonly members: readonly Member[];
      readonly inactive?: ViewReport;
    }
  | { readonly kind: 'destroyed' }
  /** Every process that may hold a member has refused this process. */
  | { readonly kind: 'denied'; readonly problem: string }
  /** The group has never had a member. Its creator, at this address, chooses the first one. */
  | { readonly kind: 'never-started'; readonly creator: string }
  /** Every address is known to hold no member. `source` is the first registry's record, as read before the probes. */
  | {
      readonly kind: 'no-members';
      readonly source: RecordSource | undefined;
      readonly problem: string;
      readonly registryUnreachable: boolean;
    }
  /**
   * No member replied, but some address may hold one. `recorded` is whether any registry knows the group; it is
   * undefined if a registry could not be asked.
   */
  | { readonly kind: 'inconclusive'; readonly problem: string; readonly recorded: boolean | undefined };

interface RecordSource {
  readonly registry: Registry;
  readonly record: GroupRecord;
}

interface ProbeResult {
  /** Some address may hold a member. */
  mayHaveMember: boolean;
  readonly problems: string[];
}

/**
 * With more addresses than this, one is asked first. Otherwise each joiner of a large group would dial every member.
 */
const FEW_ADDRESSES = 8;
const HEAD_START_MS = 250;

/** Finds out whether a group has members. Asks the registries, these addresses, and every address that a reply names. */
export function discover(
  orbCore: OrbCore,
  groupId: string,
  addresses: readonly string[],
  registries: readonly Registry[],
): Promise<DiscoveryResult> {
  return new Discovery(orbCore, groupId).run(addresses, registries);
}

class Discovery {
  readonly #orbCore: OrbCore;
  readonly #groupId: string;
  /** Resolves at the first reply that settles the question. */
  readonly #found = deferred<DiscoveryResult>();
  readonly #registryProblems: string[] = [];
  /** The kinds of outcome at the addresses that may hold a member: a denial, or anything else. */
  readonly #heard = new Set<'denial' | 'other'>();
  #registryUnreachable = false;
  #done = false;

  constructor(orbCore: OrbCore, groupId: string) {
    this.#orbCore = orbCore;
    this.#groupId = groupId;
  }

  run(hints: readonly string[], registries: readonly Registry[]): Promise<DiscoveryResult> {
    return Promise.race([this.#found.promise, this.#askAll(hints, registries)]).finally(() => (this.#done = true));
  }

  /**
   * Gives the result for when no member replies. The record alone decides whether the group is dead, and only replies
   * given after it was read count: an earlier one may come from a process that has claimed the group since.
   */
  async #askAll(hints: readonly string[], registries: readonly Registry[]): Promise<DiscoveryResult> {
    const hinted = this.#probe(hints);
    const sources = (await Promise.all(registries.map((registry) => this.#lookUp(registry)))).flat();
    const [source] = sources;
    const listed = (key: 'addresses' | 'former'): string[] => sources.flatMap(({ record }) => record[key]);
    const [current, former] = await Promise.all([
      this.#probe(listed('addresses'), sources),
      this.#probe(listed('former'), [], false),
    ]);
    const recorded = former.mayHaveMember ? merge(current, former) : current;
    const { mayHaveMember, problems } = source ? recorded : merge(await hinted, recorded);
    if (source?.record.viewId !== 0) await hinted;

    const problem = [...problems, ...this.#registryProblems].join('; ') || 'it has no members';
    if (!mayHaveMember) return { kind: 'no-members', source, problem, registryUnreachable: this.#registryUnreachable };
    if (this.#heard.has('denial') && !this.#heard.has('other')) return { kind: 'denied', problem };
    const known = source !== undefined || (this.#registryProblems.length > 0 ? undefined : false);
    return { kind: 'inconclusive', problem, recorded: known };
  }

  async #lookUp(registry: Registry): Promise<RecordSource[]> {
    try {
      const record = await registry.lookup(this.#groupId);
      if (record?.destroyed) this.#found.resolve({ kind: 'destroyed' });
      return record ? [{ registry, record }] : [];
    } catch (error) {
      this.#registryProblems.push(messageOf(error));
      this.#registryUnreachable ||= error instanceof TRANSIENT && !(error instanceof NotRunning);
      return [];
    }
  }

  async #probe(
    start: readonly string[],
    sources: readonly RecordSource[] = [],
    silenceCounts = true,
  ): Promise<ProbeResult> {
    const attach = { kind: 'attach', groupId: this.#groupId } as const;
    const [first] = start;
    if (first !== undefined && start.length > FEW_ADDRESSES) {
      const reply = await this.#orbCore.ask(first, attach, HEAD_START_MS);
      if (reply.kind === 'view') this.#onView(reply);
    }
    const result: ProbeResult = { mayHaveMember: false, problems: [] };
    const crawler: Crawler = new Crawler(async (address) => {
      if (this.#done) return;
      let responder: string | undefined;
      const reply = await this.#orbCore.ask(address, attach, ASK_MS, (process) => (responder = process));
      const closed = reply.kind === 'closed';
      const empty = closed ? reply.vacant === true : isUnavailable(reply, 'absent');
      const doubt = empty ? doubtAbout(this.#orbCore, sources, address, responder) : undefined;
      result.mayHaveMember ||= doubt !== undefined || (!empty && (silenceCounts || !closed));
      if (closed ? reply.denied : isUnavailable(reply, 'denied')) this.#heard.add('denial');
      else if (!empty) this.#heard.add('other');

      if (reply.kind === 'view') {
        this.#onView(reply);
        return;
      }
      if (reply.kind === 'unavailable') {
        if (reply.why === 'destroyed') this.#found.resolve({ kind: 'destroyed' });
        if (reply.why === 'unfounded') this.#found.resolve({ kind: 'never-started', creator: address });
        if (reply.why === 'inactive') await this.#askInactive(address);
        crawler.add(reply.addresses);
      }
      result.problems.push(`${address}: ${doubt ?? reasonOf(reply)}`);
    });
    crawler.add(start);
    await crawler.finished();
    return result;
  }

  #onView({ viewId, members }: OfKind<ServerMessage, 'view'>): void {
    this.#found.resolve({ kind: 'serving', viewId, members: members.map(memberFromWire) });
    this.#done = true;
  }

  /**
   * A member of a group that is not active accepts no callers, and reports its view only to processes that may join.
   */
  async #askInactive(address: string): Promise<void> {
    const request = { kind: 'getViewReports', groupId: this.#groupId, asker: '' } as const;
    const reply = await this.#orbCore.ask(address, request, ASK_MS);
    if (isUnavailable(reply, 'denied'))
      this.#found.resolve({ kind: 'denied', problem: `${address}: ${reasonOf(reply)}` });
    const inactive = viewReportsIn(reply).find(({ role }) => role === 'serving');
    if (!inactive) return;
    const members = inactive.members.map(memberFromWire);
    this.#found.resolve({ kind: 'serving', viewId: inactive.viewId, members, inactive });
  }
}

/** Why finding no member at a recorded address proves nothing: the dial may have reached another host. */
function doubtAbout(
  orbCore: OrbCore,
  sources: readonly RecordSource[],
  address: string,
  responder: string | undefined,
): string | undefined {
  const onLoopback = (each: string): boolean => isLoopback(parseAddress(each).host);
  for (const { registry, record } of sources) {
    const member = { address, process: record.processes[record.addresses.indexOf(address)] ?? '' };
    if (originOf(member.process) === undefined) continue;
    if (!provesDeath(orbCore, member, responder))
      return 'its name now leads to another host, and the member may still run';
    // Every process that reaches a naming service through the loopback interface is on that service's host, even if the
    // host's name has changed.
    const oneHost = registry.addresses.length > 0 && registry.addresses.every(onLoopback);
    if (onLoopback(address) && !oneHost && !reachedHostOf(orbCore, member, undefined))
      return 'that is the loopback address of another host or container; each member needs a listen address that the others can reach';
  }
  return undefined;
}

function merge(a: ProbeResult, b: ProbeResult): ProbeResult {
  return { mayHaveMember: a.mayHaveMember || b.mayHaveMember, problems: [...new Set([...a.problems, ...b.problems])] };
}
