import { inspect } from 'node:util';
import { sleep } from '../../orb/waiting.js';
import { World, type LogLine, type ProcessOptions, type SimulatedProcess } from '../../testing/world.js';
import type { History } from '../checkers/history.js';
import { Recorder } from '../checkers/recorder.js';
import { Ledger } from '../fixtures/gen/ledger.js';
import { RecordingLedger, type LedgerSetting } from '../fixtures/ledger-servant.js';
import { certificate } from '../runtime/boa/guarded-world.js';
import type { SimulatedEngine } from './simulated-engine.js';

/** Where the naming service is, or else the engine. */
export const NAMING = 'naming:2809';

/** A simulated world with a timeline, and with dice that its seed decides. */
export class Scene extends World {
  readonly timeline: string[] = [];
  readonly problems: string[] = [];
  readonly groups: LedgerGroup[] = [];
  /** Clocks run fast or slow by up to this share. */
  drift = 0;
  /** Without one, the embedded engine and a naming service are used. */
  engine?: SimulatedEngine;
  naming?: SimulatedProcess;
  /** Every process has a certificate, and its requests are authorized. */
  guarded = false;
  /** Members are only killed and stopped, on one host. */
  downToOne = false;
  /** Gives each new process its zone. */
  place?: (address: string) => string | undefined;

  constructor(seed: number, failureTimeoutMs?: number) {
    super(seed, failureTimeoutMs);
    this.onLog = (line) => this.#onLog(line);
  }

  between = (low: number, high: number) => low + this.random() * (high - low);
  chance = (probability: number) => this.random() < probability;
  pick = <T>(choices: readonly T[]): T => choices[Math.floor(this.random() * choices.length)];
  /** Steps tell apart what happens within one instant of virtual time. */
  instant = () => this.scheduler.now + this.scheduler.steps * 1e-9;

  note(text: string) {
    this.timeline.push(`${(this.scheduler.now / 1000).toFixed(4).padStart(9)}  ${text}`);
  }

  override spawn(address: string, options: ProcessOptions = {}) {
    return super.spawn(address, { tls: this.guarded ? { self: certificate(address) } : undefined, ...options });
  }

  start(address: string, options: ProcessOptions = {}) {
    const clockRate = 1 + this.drift * this.pick([-1, 1, this.between(-1, 1)]);
    return this.spawn(address, {
      naming: [NAMING],
      coordinator: this.engine?.connect,
      zone: this.place?.(address),
      clockRate,
      clockSkewMs: this.between(-5000, 5000),
      ...options,
    });
  }

  async startNaming() {
    if (!this.engine) await (this.naming = this.spawn(NAMING)).parts.hostNaming([]);
  }

  /** Both ways. */
  separate(side: string[], others: string[], kind: 'drop' | 'reject' = 'drop') {
    for (const a of side) {
      for (const b of others.filter((other) => !side.includes(other))) {
        this.network.cut(a, b, kind);
        this.network.cut(b, a, kind);
      }
    }
  }

  #onLog(line: LogLine) {
    const { process, level, event, message, fields } = line;
    const { group, ...rest } = fields;
    const details = Object.entries(rest).map(
      ([key, value]) => `${key}=${value instanceof Error ? inspect(value) : value}`,
    );
    this.note(`${process.address} ${event} ${message} ${details.join(' ')}`);
    if (level === 'error' || event === 'link.bad-input')
      this.problems.push(`${process.address}: ${message} ${details}`);
    for (const each of group === undefined ? [] : this.groups) each.onLog(line);
  }
}

/** A place where a member runs, again and again. */
export interface Slot {
  readonly address: string;
  process?: SimulatedProcess;
  servant?: RecordingLedger;
  membership?: { view?: { id: number; members: unknown[] } };
  /** It has installed a view, and has not heard that it is out. */
  seated?: boolean;
  firstViewId?: number;
  joining?: boolean;
  stopping?: boolean;
}

/** One group of ledgers, and all that the checkers need to know of it. */
export class LedgerGroup {
  readonly history: History = { calls: [], replicas: [], finalStates: [] };
  readonly slots: Slot[];
  /** The newest view that any member has installed. */
  latest = { id: 0, addresses: [] as string[] };
  reference: string;
  slowestMs = 5;
  /** With this, each slot has a data folder. */
  checkpointBytes?: number;
  /** A refusal to join that the story is about. */
  expected?: RegExp;
  /** Adds to each new servant. */
  equip?: (servant: RecordingLedger, process: SimulatedProcess) => void;

  constructor(
    readonly scene: Scene,
    addresses: string[],
  ) {
    this.slots = addresses.map((address) => ({ address }));
    scene.groups.push(this);
  }

  get running() {
    return this.slots.filter((slot) => slot.process && !slot.stopping);
  }

  /** Starts the first `count` slots, all at once. */
  async create(count = this.slots.length, policy = {}) {
    this.history.ordering = ['causal', 'fifo'].find((ordering) => policy.stack?.toLowerCase().startsWith(ordering));
    const { orb, boa } = this.scene.start('creator:1').parts;
    this.reference = orb.object_to_string(await boa.create_group(Ledger, policy));
    await orb.shutdown();
    await Promise.all(this.slots.slice(0, count).map((slot) => this.start(slot)));
    return this;
  }

  /** Resolves with the error, if it could not join. */
  async start(slot: Slot, options?: ProcessOptions) {
    const { scene } = this;
    const process = scene.start(slot.address, options);
    const events = [];
    this.history.replicas.push(events);
    const servant = this.newServant({
      record: (event) =>
        events.push({
          ...event,
          at: scene.instant(),
          ...(event.kind === 'restored' && { entries: [...servant.entries] }),
        }),
      dawdle: () => (scene.chance(0.5) ? Promise.resolve() : sleep(process.clock, scene.between(0, this.slowestMs))),
    });
    this.equip?.(servant, process);
    Object.assign(slot, { process, servant, membership: undefined, seated: false, joining: true, stopping: false });
    scene.note(`${slot.address} starts`);
    const { orb, boa } = process.parts;
    try {
      const membership = await boa.join(orb.string_to_object(this.reference), servant, this.joinOptions(slot));
      if (slot.process === process) Object.assign(slot, { membership, joining: false });
    } catch (error) {
      scene.note(`${slot.address} could not join: ${error.message}`);
      if (
        !this.expected?.test(error.message) &&
        !['TRANSIENT', 'TIMEOUT', 'BAD_INV_ORDER'].includes(error.name) &&
        !/cannot be reached|ENOSPC|: planted$|FLAKY:FRAG did not give back/.test(error.message)
      ) {
        scene.problems.push(`${slot.address} could not join: ${error.stack}`);
      }
      if (slot.process === process && !slot.stopping) this.crash(slot);
      return error;
    }
  }

  folderOf(slot: Slot) {
    return this.scene.disks.folder(slot.address);
  }

  joinOptions({ address }: Slot) {
    const { checkpointBytes } = this;
    return checkpointBytes ? { dataDir: address, checkpointBytes } : {};
  }

  newServant(setting: LedgerSetting) {
    return new RecordingLedger(setting);
  }

  crash(slot: Slot, powerCut = this.checkpointBytes !== undefined && this.scene.chance(0.7)) {
    this.scene.note(`${slot.address} ${powerCut ? 'loses power' : 'crashes'}`);
    slot.process.crash({ powerCut });
    Object.assign(slot, { process: undefined, membership: undefined, seated: false });
  }

  async stop(slot: Slot) {
    const { process } = slot;
    this.scene.note(`${slot.address} shuts down`);
    slot.stopping = true;
    await process.parts.orb.shutdown();
    if (slot.process === process) this.crash(slot);
  }

  caller(address: string, other?: LedgerGroup) {
    const process = this.scene.start(address);
    const narrow = (group?: LedgerGroup) => group && Ledger.narrow(process.parts.orb.string_to_object(group.reference));
    const name = `${address}/${this.history.calls.length}`;
    const recorder = new Recorder(name, narrow(this), this.history.calls, this.scene.instant, narrow(other));
    recorder.onEnd = ({ item = `${name}'s read`, value = 'done' }, error) => {
      this.scene.note(`  ${item}: ${error ? `${error.name} (${error.completed}) ${error.message}` : value}`);
      this.scene.problems.push(...recorder.surprises.splice(0));
    };
    return Object.assign(recorder, { process });
  }

  /** Whether the members that are left, without `lost`, are enough to go on with no proof of any death. */
  hasQuorum(lost?: Slot) {
    const { addresses } = this.latest;
    const alive = this.running.filter((slot) => slot !== lost && slot.seated && addresses.includes(slot.address));
    const twice = alive.length * 2;
    if (this.scene.engine) return twice > 0;
    return (
      twice > addresses.length ||
      (twice > 0 && twice === addresses.length && alive.some((slot) => slot.address === addresses[0]))
    );
  }

  /** Every running member is in one view, which holds them all. */
  get converged() {
    const { running, latest } = this;
    return (
      running.length === latest.addresses.length && running.every((slot) => slot.membership?.view?.id === latest.id)
    );
  }

  finish() {
    this.history.finalStates = this.running.map((slot) => slot.servant.entries);
  }

  onLog({ process, event, fields }: LogLine) {
    const slot = this.slots.find((each) => each.process === process);
    if (!slot) return;
    if (event === 'member.excluded') slot.seated = false;
    if (event !== 'view.installed') return;
    if (!slot.seated) slot.firstViewId = fields.view;
    slot.seated = true;
    // Views that no folder had stored are forgotten, and their ids are used again.
    if (fields.founded) this.latest = { id: 0, addresses: [] };
    if (fields.view > this.latest.id) this.latest = { id: fields.view, addresses: fields.members };
  }
}
