import { sleep, withTimeout } from '../../../orb/async/waiting.js';
import { INITIALIZE, OBJECT_NOT_EXIST, TIMEOUT } from '../../../orb/exceptions.js';
import type { Labels } from '../../../orb/object/labels.js';
import { parseReference } from '../../../orb/object/reference-string.js';
import { fromWire } from '../../gcs/decision.js';
import { reachedByMajority } from '../../gcs/group-clock.js';
import { slowDiskMs } from '../../gcs/membership/slow-disk-detector.js';
import { historyOf, type GroupView } from '../../gcs/view.js';
import type { DiscoveryResult } from '../../member/discovery.js';
import type { JoinPlan, MemberContext, MemberExtension } from '../../member/extension.js';
import type { LocalNode } from '../../member/local-node.js';
import { recordedIdOf, recordedMemberOf } from '../../member/record-publisher.js';
import { recordsIn, type GroupRecord, type Registry } from '../../member/registry.js';
import { canServe, compareStates, gatherViewReports, type ViewReport } from '../../member/view-report.js';
import { warnPolicyKept } from '../../policy/policy.js';
import { QUIESCE_MS } from '../../replica/executor.js';
import type { ReplicaExtension, ReplicaHost } from '../../replica/extension.js';
import type { Replica } from '../../replica/replica.js';
import type { ReplicaEnding } from '../../replica/replica-status.js';
import { DurableReplica, type OpenFolder } from './durable-replica.js';
import { reasonToStepDown, refuses, selectByMajority } from './majority-recovery.js';
import { selectFolder, WAIT_REMEDY } from './recovery-selection.js';
import type { DataFolder, FolderContents, ReadableLog } from './storage/data-folder.js';

export interface RecoveryDeps extends MemberContext {
  /** The folder is closed when the servant has left. */
  readonly folder: DataFolder;
  readonly checkpointBytes: number;
}

/** How long the mark of `rescue --data` is valid. A forgotten mark must not decide some later outage. */
const RESCUE_MARK_MS = 3_600_000;

/**
 * The member extension for a servant with a data folder. While the group has no member to join, the servants compare
 * their folders, and the servant with the latest state resumes the group.
 */
export class Recovery implements MemberExtension {
  /** What the servant is waiting for, while the group is down. */
  waiting: string | undefined;
  /** The group went on without this servant because of its disk. */
  #slowDisk = false;
  readonly #deps: RecoveryDeps;
  /** Undefined once a replica has changed the folder. */
  #contents: FolderContents | undefined;
  /** What the next replica starts from, and the latest replica's use of the folder. */
  #opened: OpenFolder | undefined;
  #replica: DurableReplica | undefined;
  /** The last discovery found no member that this servant may join. */
  #down = false;
  #writesFinished = Promise.resolve();
  #address = '';
  #rescued = false;
  /** This servant has announced that it intends to resume the group. */
  #resuming = false;
  #registered = false;
  #policyChecked = false;
  /** The id for a folder that has no id yet. */
  readonly #newFolderId: string;
  /** The latest time at which this process may have been a member. */
  #stoppedAt: number;

  constructor(deps: RecoveryDeps) {
    this.#deps = deps;
    this.#newFolderId = deps.environment.random.id();
    this.#stoppedAt = deps.environment.clock.now();
  }

  get viewReport(): ViewReport | undefined {
    return this.waiting === undefined ? undefined : this.#folderReport;
  }

  get #folderReport(): ViewReport | undefined {
    if (!this.#contents) return undefined;
    const { manifest, readable, damage, unwritable } = this.#contents;
    const { self = '', decision } = manifest.views.at(-1) ?? {};
    return {
      address: this.#address,
      role: this.#resuming ? 'resuming' : 'waiting',
      self,
      history: historyOf(decision?.epoch ?? ''),
      viewId: decision?.viewId ?? 0,
      members: decision?.members ?? [],
      joiners: manifest.joiners,
      position: readable?.position ?? 0,
      problem: damage ?? unwritable ?? '',
      epoch: decision?.epoch ?? '',
      wallTime: this.#deps.environment.clock.wallTime(),
      quorum: decision?.quorum,
      folder: manifest.folderId,
    };
  }

  /**
   * Under `majorityOf`, a surviving member may still hold a lease from this folder's last member, and serve reads with
   * it.
   */
  get #leasesMayBeValid(): boolean {
    const { environment, timing } = this.#deps;
    return environment.clock.now() < this.#stoppedAt + timing.failureTimeoutMs;
  }

  /** Whether this servant must stay out of the view of that member, which is not active. */
  #mustAvoid(member: ViewReport): boolean {
    const own = this.#folderReport;
    return own?.quorum !== undefined && !canServe(member) && (this.#leasesMayBeValid || refuses(own, member));
  }

  get storesState(): boolean {
    return (this.#contents?.manifest.reference ?? '') !== '';
  }

  get labels(): Labels {
    return { folder: this.#opened?.folderId };
  }

  /** The last view in the folder that the next replica starts from. */
  get stored(): { view: GroupView; self: string; readable: boolean } | undefined {
    const { manifest, readable } = this.#opened?.contents ?? {};
    const last = manifest?.views.at(-1);
    return last && { view: fromWire(last.decision).view, self: last.self, readable: readable !== undefined };
  }

  beforeDiscovery({ address }: LocalNode): Promise<unknown> {
    this.#address = address;
    return this.#read();
  }

  onDiscovered(found: DiscoveryResult): void {
    if (found.kind === 'serving') this.#down = found.inactive !== undefined && this.#mustAvoid(found.inactive);
    else this.#down = found.kind !== 'destroyed';
    if (!this.#down) this.#rescued = this.#resuming = false;
  }

  async plan(found: DiscoveryResult): Promise<JoinPlan | undefined> {
    const { name, folder } = this.#deps;
    if (found.kind === 'destroyed' && this.storesState)
      throw new OBJECT_NOT_EXIST(
        `${name} was destroyed; empty the data folder ${folder.path} to start another group with it`,
      );
    if (this.#down) return this.#decide();
    const groupCanSpareIt = found.kind === 'serving' && !found.inactive && found.members.length > 1;
    const reason = groupCanSpareIt && this.#slowDisk ? await this.#diskProblem() : undefined;
    return reason === undefined ? undefined : { kind: 'wait', reason, expected: true, warn: true };
  }

  async beforeReplica(): Promise<void> {
    const { folder, target, name, checkpointBytes } = this.#deps;
    const contents = this.#contents ?? (await this.#read());
    if (contents.unwritable) throw new INITIALIZE(`could not join ${name}: ${contents.unwritable}`);
    const { folderId = this.#newFolderId } = contents.manifest;
    this.#opened = { folder, folderId, contents, reference: target.stringify(), checkpointBytes };
  }

  extendReplica(host: ReplicaHost): ReplicaExtension | undefined {
    return (this.#replica = this.#opened && new DurableReplica(host, this.#opened));
  }

  onViewStored(_replica: Replica, { quorum }: GroupView): void {
    this.#onFolderChanged();
    // Each replica of the naming service makes its own reference, whose policy may not be the group's.
    const { environment, name, policy } = this.#deps;
    if (this.#policyChecked || policy.majorityOf === undefined || policy.majorityOf === quorum?.size) return;
    this.#policyChecked = true;
    warnPolicyKept(environment.logger, name, [`majorityOf is ${quorum?.size ?? 'not set'}`]);
  }

  onEnded({ executor }: Replica, { slowDisk = false }: ReplicaEnding): void {
    const durable = this.#replica;
    this.#slowDisk ||= slowDisk;
    if (!durable?.used) return;
    this.#onFolderChanged();
    this.#writesFinished = executor.idle.then(() => durable.finishWriting());
    this.#stoppedAt = this.#deps.environment.clock.now();
  }

  /** A member that cannot serve should stop, and wait with its folder, if that lets the group resume. */
  async reasonToStop(own: ViewReport): Promise<string | undefined> {
    const { orbCore, target, registries } = this.#deps;
    const { members, quorum, address: asker } = own;
    const records = await recordsIn(registries, target.groupId);
    const addresses = [...members.map(({ address }) => address), ...records.flatMap((each) => each.addresses)];
    if (quorum) {
      const everywhere = [...addresses, ...target.client.contact.addresses, ...records.flatMap((each) => each.former)];
      return reasonToStepDown(own, await gatherViewReports(orbCore, target.groupId, everywhere, { asker }));
    }
    const viewReports = await gatherViewReports(orbCore, target.groupId, addresses);
    const restarted = members.filter(({ id }) =>
      viewReports.some(({ self, role }) => self === id && role === 'waiting'),
    );
    const outnumbered = 2 * restarted.length + (restarted[0] === members[0] ? 1 : 0) > members.length;
    return outnumbered
      ? 'most members of its view have restarted, so the group must resume from its data folders'
      : undefined;
  }

  onAskedBy(address: string): void {
    if (this.waiting !== undefined) this.#deps.target.client.contact.learn([address]);
  }

  /** Resumes the group from this folder, whichever members are missing. */
  rescue(): void {
    this.#rescued = true;
  }

  async close(groupDestroyed: boolean): Promise<void> {
    const { environment, name, folder } = this.#deps;
    await this.#replica?.finishWriting();
    try {
      if (groupDestroyed) await folder.erase();
    } catch (error) {
      environment.logger.warn({ event: 'storage.erase-failed', group: name }, folder.failure(error));
    }
    await folder.files.close();
  }

  #onFolderChanged(): void {
    this.#contents = this.waiting = undefined;
    this.#rescued = this.#resuming = false;
  }

  /** Reads the folder, if it may have changed. */
  async #read(): Promise<FolderContents> {
    const { environment, folder, target, name } = this.#deps;
    if (this.#contents)
      return (this.#contents = this.#contents.unwritable
        ? await folder.prepareForWriting(this.#contents)
        : this.#contents);
    await withTimeout(environment.clock, QUIESCE_MS, this.#writesFinished, () => {
      throw new TIMEOUT(`could not join ${name}: an earlier call or get_state of the servant has not ended`);
    });
    const contents = await folder.examine();
    const { reference, name: storedName, views, joiners } = contents.manifest;
    if (reference !== '' && parseReference(reference).groupId !== target.groupId) {
      const remedy = 'stop the group that has the name now, and free the name with objectgroup unbind';
      const which =
        storedName === name
          ? `another group than the one that is ${name} now: ${remedy}`
          : `${storedName}, not ${name}`;
      throw new INITIALIZE(`the data folder ${folder.path} holds ${which}`);
    }
    const { damage, tornBytes } = contents;
    if (damage) environment.logger.warn({ event: 'storage.damaged', group: name }, damage);
    else if (tornBytes)
      environment.logger.warn(
        { event: 'storage.torn-write', group: name, bytes: tornBytes },
        'the log ends in a torn write, which is dropped',
      );
    const known = [...(views.at(-1)?.decision.members ?? []), ...joiners];
    target.client.contact.learn(known.map((member) => member.address));
    return (this.#contents = await folder.prepareForWriting(contents));
  }

  /** Why the servant should not join yet. A disk that is still slow would stall the group again. */
  async #diskProblem(): Promise<string | undefined> {
    const { environment, timing, folder } = this.#deps;
    const timeoutMs = slowDiskMs(timing);
    const slowestMs = await folder.timeSyncs();
    this.#slowDisk = slowestMs >= timeoutMs / 4;
    if (!this.#slowDisk) return undefined;
    await sleep(environment.clock, timeoutMs);
    return `the disk of ${folder.path} takes ${Math.round(slowestMs)} ms to sync, which would stall the group`;
  }

  /**
   * Plans a round while the group is down. Undefined if no folder is known to hold the group.
   *
   * The choice of folder can change, for example when a full disk gets space. So a servant first announces that it
   * intends to resume, and proceeds only if it then finds no other servant that has announced the same. Of two servants
   * that announce it, at least one sees the other.
   */
  async #decide(): Promise<JoinPlan | undefined> {
    const { orbCore, target } = this.#deps;
    const contents = await this.#read();
    if (this.storesState) this.waiting ??= 'waiting to hear from the other members';
    const { records, registered } = await this.#register();
    const addresses = [
      ...records.flatMap((each) => [...each.addresses, ...each.former]),
      ...target.client.contact.addresses,
    ];
    const heard = await gatherViewReports(orbCore, target.groupId, addresses, { asker: this.#address });
    const own = this.viewReport;
    const others = heard.filter(({ address, self }) => address !== own?.address || self !== own.self);
    const announced = this.#resuming;
    this.#resuming = false;
    const plan = this.#choosePlan(contents, records, own, others);
    if (!plan || plan.kind === 'wait') return plan;
    this.#resuming = true;
    return announced && registered ? plan : waitFor('it is about to resume the group');
  }

  #choosePlan(
    contents: FolderContents,
    records: GroupRecord[],
    own: ViewReport | undefined,
    others: ViewReport[],
  ): JoinPlan | undefined {
    const { environment, name, folder } = this.#deps;
    const { manifest, readable, damage, unwritable } = contents;
    const recordedId = Math.max(0, ...records.map(({ viewId }) => viewId));
    const viewId = Math.max(recordedId, own?.viewId ?? 0, ...others.map((each) => each.viewId)) + 1;
    const { clock } = environment;
    const wallTimes = [clock.wallTime(), ...others.flatMap(({ wallTime }) => wallTime ?? [])];
    const offsetMs = reachedByMajority(wallTimes) - clock.now();
    const intact = !damage && !unwritable ? readable : undefined;
    const resume = (from: ReadableLog, rescued = false): JoinPlan => ({
      kind: 'recover',
      viewId,
      replay: async (replayer) => {
        const end = await this.#replica?.replay(from, replayer);
        return end && { ...end, now: Math.floor(clock.now() + offsetMs), rescued };
      },
    });

    if (others.some(({ role }) => role === 'serving')) return waitFor('a member has just begun to serve');
    const resuming = others.find(({ role }) => role === 'resuming');
    if (resuming) return this.#wait(`waiting for ${resuming.address} to resume it`);
    if (!this.storesState || !own) {
      // An operator has given up on every folder that held the group.
      if (this.#rescued) return { kind: 'bootstrap', claim: () => Promise.resolve(viewId) };
      if (records.some(({ durable }) => durable) || others.some(({ history }) => history !== ''))
        return this.#wait(`waiting for the members whose data folders hold its state (${WAIT_REMEDY})`);
      this.waiting = undefined;
      if (damage)
        throw new INITIALIZE(
          `could not join ${name}: ${damage}, and no member is running that could send the state; start another member, or restore the folder from a backup`,
        );
      return undefined;
    }
    const marked = manifest.rescuedAt !== 0 && Math.abs(clock.wallTime() - manifest.rescuedAt) < RESCUE_MARK_MS;
    const laterStateExists = others.some(
      (each) => each.problem === '' && (compareStates(each, own) || each.viewId - own.viewId) > 0,
    );
    if (intact && (this.#rescued || (marked && !laterStateExists))) return resume(intact, true);

    const selection = (own.quorum ? selectByMajority : selectFolder)([own, ...others]);
    if (selection.kind !== 'won') {
      // This servant keeps waiting while others do, so that a rescue learns of its folder.
      if (selection.kind === 'undecided' || intact || others.length > 0) return this.#wait(selection.reason);
      const remedy = damage && readable ? `; objectgroup rescue --data ${folder.path} keeps what can be read` : '';
      throw new INITIALIZE(`could not resume ${name}: ${selection.reason}${remedy}`);
    }
    const { winner } = selection;
    // The record can have a later view only if a folder was restored from a backup, or a member had no folder.
    if (!own.quorum && recordedId > winner.viewId)
      return this.#wait(`waiting for a member of view ${recordedId}, which has later state (${WAIT_REMEDY})`);
    if (own.quorum && this.#leasesMayBeValid)
      return waitFor('the leases that this member gave before it stopped have not expired yet');
    return winner === own && intact ? resume(intact) : this.#wait(`waiting for ${winner.address} to resume it`);
  }

  #wait(reason: string): JoinPlan {
    const { environment, name } = this.#deps;
    if (reason !== this.waiting)
      environment.logger.warn({ event: 'recovery.waiting', group: name }, `${name} is down: ${reason}`);
    this.waiting = reason;
    return waitFor(reason);
  }

  /**
   * Adds this servant to the group's records. Members may restart at new addresses, and find each other through the
   * record. Being on the record also keeps a servant with an empty folder from bootstrapping the group again. A
   * registry that cannot be reached is skipped.
   */
  async #register(): Promise<{ records: GroupRecord[]; registered: boolean }> {
    const { target, registries } = this.#deps;
    const { groupId } = target;
    const own = this.viewReport;
    const records: GroupRecord[] = [];
    const viewId = own ? recordedIdOf({ id: own.viewId, quorum: own.quorum }) : 0;
    let registered = true;
    const visit = async (registry: Registry): Promise<void> => {
      const record = await registry.lookup(groupId);
      if (record) records.push(record);
      if (own && viewId > (record?.viewId ?? 0)) {
        registry.publish(groupId, viewId, own.members.map(recordedMemberOf), false);
        registered = false;
      } else if (own && record && !(this.#registered && record.addresses.includes(own.address))) {
        // Registering also changes the record, which fails the claim of any servant that found no member at this
        // address.
        await registry.register(groupId, record.viewId, own.address);
        this.#registered = true;
        registered = false;
      }
    };
    await Promise.allSettled(registries.map(visit));
    return { records, registered };
  }
}

function waitFor(reason: string): JoinPlan {
  return { kind: 'wait', reason, expected: true };
}
