import { sleep, withTimeout } from '../../orb/async/waiting.js';
import { GroupTarget } from '../../orb/client/group-target.js';
import { nameOf, type OrbCore } from '../../orb/client/orb-core.js';
import type { Clock } from '../../orb/environment/environment.js';
import { BAD_PARAM, messageOf, NO_PERMISSION, TRANSIENT } from '../../orb/exceptions.js';
import type { Reference } from '../../orb/object/reference.js';
import type { MemberReport } from '../../orb/protocol/member-report.js';
import { throwIfDenied } from '../member/control-requests.js';
import { Crawler } from '../member/crawler.js';
import type { Registries, Registry } from '../member/registry.js';
import { summarize, type GroupStatus, type ProcessReport } from './group-status.js';

export interface InspectTimeouts {
  /** The timeout for each reply. */
  readonly timeoutMs: number;
  /** The time between the two inspections of a member from which its rates are computed. */
  readonly windowMs: number;
}

/** Inspects a group from outside. It needs no view and no majority, because each process reports on itself. */
export class Inspector {
  readonly #clock: Clock;
  readonly #orbCore: OrbCore;
  readonly #registries: Registries;

  constructor(clock: Clock, orbCore: OrbCore, registries: Registries) {
    this.#clock = clock;
    this.#orbCore = orbCore;
    this.#registries = registries;
  }

  /** The group that the process at `address` serves under that name. */
  async find(name: string, address: string, timeoutMs: number): Promise<Reference> {
    const answer = await this.#orbCore.ask(address, { kind: 'identify', name }, timeoutMs);
    if (answer.kind === 'closed') throw new TRANSIENT(`cannot ask ${address}: ${answer.reason}`);
    throwIfDenied(address, answer);
    if (answer.kind !== 'identity' || answer.reference === '')
      throw new BAD_PARAM(`${address} serves no group under the name ${JSON.stringify(name)}`);
    const group = this.#orbCore.parse(answer.reference);
    GroupTarget.of(group).client.contact.learn([address]);
    return group;
  }

  /**
   * Asks every address where the group may be, and every address that the replies name. Throws only if access is
   * denied.
   */
  async status(group: Reference, { timeoutMs, windowMs }: InspectTimeouts): Promise<GroupStatus> {
    const target = GroupTarget.of(group);
    const { groupId, client } = target;
    const clock = this.#clock;
    const processReports = new Map<string, ProcessReport>();
    const troubles: string[] = [];
    let destroyed = false;
    // An address that is learned after this time is skipped, so that no chain of replies can keep the caller waiting.
    let cutoffAt = clock.now() + timeoutMs + windowMs;

    const crawler = new Crawler(async (address) => {
      if (clock.now() > cutoffAt) return;
      const { reports } = note(await this.#inspect(address, groupId, timeoutMs, []));
      if (reports.length === 0) return;
      await sleep(clock, windowMs);
      note(await this.#inspect(address, groupId, timeoutMs, reports));
    });
    const note = (processReport: ProcessReport): ProcessReport => {
      processReports.set(processReport.address, processReport);
      crawler.add(processReport.moreAddresses);
      return processReport;
    };
    const readRecord = async (registry: Registry): Promise<void> => {
      try {
        const record = await withTimeout(clock, timeoutMs, registry.lookup(groupId), () => {
          throw new Error(`the naming service or engine did not answer in ${timeoutMs} ms`);
        });
        destroyed ||= record?.destroyed === true;
        crawler.add(record?.addresses ?? []);
        // Most former members are gone for good, so their replies are used but not waited for.
        crawler.add(record?.former ?? [], { wait: false });
      } catch (error) {
        troubles.push(messageOf(error));
      }
    };

    crawler.add(client.contact.addresses);
    await Promise.all(this.#registries.of(target).map(readRecord));
    await crawler.finished();
    cutoffAt = -Infinity;

    const denier = [...processReports.values()].find(({ denied }) => denied);
    if (denier && [...processReports.values()].every(({ reports }) => reports.length === 0))
      throw new NO_PERMISSION(`${denier.address}: ${denier.absence?.reason ?? ''}`);
    const status = summarize([...processReports.values()], { destroyed, troubles });
    client.contact.follow(status.members.map(({ address }) => address));
    return { id: groupId, interface: nameOf(target.ids), ...status };
  }

  async #inspect(
    address: string,
    groupId: string,
    limitMs: number,
    earlier: readonly MemberReport[],
  ): Promise<ProcessReport> {
    const answer = await this.#orbCore.ask(address, { kind: 'inspect', groupId }, limitMs);
    const empty = { address, reports: [], earlier, moreAddresses: [] };
    if (answer.kind === 'closed') return { ...empty, absence: { why: 'unreachable', reason: answer.reason } };
    if (answer.kind === 'unavailable' && answer.why === 'denied')
      return { ...empty, denied: true, absence: { why: 'unreachable', reason: answer.reason } };
    if (answer.kind === 'unavailable') return { ...empty, absence: answer, moreAddresses: answer.addresses };
    if (answer.kind !== 'inspection') return { ...empty, absence: { why: 'absent', reason: 'it gave no report' } };
    const { reports } = answer;
    const moreAddresses = reports.flatMap(({ members, joiners }) => [
      ...members.map((member) => member.address),
      ...joiners,
    ]);
    return { address, reports, earlier, moreAddresses };
  }
}
