import { NAMING, type LedgerGroup, type Scene, type Slot } from './scene.js';

const ENGINE_FAULTS = ['engineDown', 'lostReplies', 'expiry'];
const DISK_FAULTS = ['blackout', 'diskFull'];

/** Does harm at moments that the seed picks. Each seed uses only some kinds, so that no kind hides another. */
export class Nemesis {
  count = 0;
  active = true;
  onFault = () => {};
  readonly #kinds: string[];

  constructor(
    readonly scene: Scene,
    readonly groups: LedgerGroup[],
    readonly callers: { process: { address: string; pause(): void; resume(): void } }[],
    /** Only crashes, leaves and starts, on one host: then the group must live while any one member does. */
    readonly downToOne: boolean,
  ) {
    const harsh = Object.keys(this.#faults).filter(
      (kind) =>
        kind !== 'start' &&
        (scene.engine || !ENGINE_FAULTS.includes(kind)) &&
        !DISK_FAULTS.includes(kind) &&
        scene.chance(0.6),
    );
    this.#kinds = downToOne ? ['crash', 'crash', 'restart', 'leave', 'start'] : [...harsh, 'start', 'heal'];
    if (groups[0].checkpointBytes) this.#kinds.push('blackout', scene.pick(DISK_FAULTS));
  }

  async run() {
    const { scene } = this;
    const { scheduler, failureTimeoutMs } = scene;
    while (this.active) {
      // The short waits land in the middle of whatever the last fault set off.
      if (scene.chance(0.3)) {
        const target = scheduler.steps + scene.between(1, 120);
        await scheduler.until(() => scheduler.steps >= target || !this.active);
      } else {
        await scheduler.sleep(scene.between(0, scene.pick([0.05, 0.6, 1.5, 2.5]) * failureTimeoutMs));
      }
      if (!this.active) return;
      this.count++;
      this.onFault();
      this.#faults[scene.pick(this.#kinds)](scene.pick([this.groups[0], scene.pick(this.groups)]));
    }
  }

  end() {
    this.active = false;
    this.#faults.heal();
    for (const { process } of [...this.groups.flatMap(({ slots }) => slots), ...this.callers]) process?.resume();
  }

  get #everyone() {
    const members = this.groups.flatMap(({ slots }) => slots);
    return [NAMING, ...members.map(({ address }) => address), ...this.callers.map(({ process }) => process.address)];
  }

  /** Now and then one too many, to see that the rest stay safe. */
  #victim(group: LedgerGroup): Slot | undefined {
    const oldest = group.running.find(({ address }) => address === group.latest.addresses[0]);
    const slot = this.scene.chance(0.4) && oldest ? oldest : this.scene.pick(group.running);
    if (!slot || group.checkpointBytes) return slot;
    const outlived = group.running.some((other) => other !== slot && other.membership);
    return outlived && (this.downToOne || group.hasQuorum(slot) || this.scene.chance(0.1)) ? slot : undefined;
  }

  #pause(process) {
    const { scene } = this;
    const forMs = scene.between(0, 3) * scene.failureTimeoutMs;
    scene.note(`${process.address} pauses for ${forMs.toFixed(0)} ms`);
    process.pause();
    scene.scheduler.after(forMs, () => process.resume());
  }

  #separate(side: string[]) {
    const kind = this.scene.pick(['drop', 'drop', 'reject'] as const);
    this.scene.note(`partition (${kind}): ${side.join(' ')}`);
    this.scene.separate(side, this.#everyone, kind);
  }

  readonly #faults = {
    crash: (group: LedgerGroup) => {
      const slot = this.#victim(group);
      if (slot) group.crash(slot);
      return slot;
    },
    restart: (group: LedgerGroup) => {
      const slot = this.#faults.crash(group);
      if (slot) void group.start(slot);
    },
    leave: (group: LedgerGroup) => {
      const slot = this.#victim(group);
      if (slot?.process.clock.state === 'running') void group.stop(slot);
    },
    start: (group: LedgerGroup) => {
      const slot = this.scene.pick(group.slots.filter(({ process }) => !process));
      if (slot) void group.start(slot);
    },
    pause: (group: LedgerGroup) =>
      this.#pause(this.scene.pick([...group.running, ...this.callers.slice(0, 1)]).process),
    partition: () => this.#separate(this.#everyone.filter(() => this.scene.chance(0.4))),
    // Both sides still reach the callers, and the engine if there is one.
    split: (group: LedgerGroup) => {
      const members = group.slots.map(({ address }) => address);
      const side = members.filter(() => this.scene.chance(0.5));
      this.scene.note(`the members split: ${side.join(' ')}`);
      this.scene.separate(side, members);
    },
    // The member wakes believing that all is well, beside a caller that can reach nobody else.
    strand: (group: LedgerGroup) => {
      const slot = this.scene.pick(group.running);
      if (!slot) return;
      this.#separate([slot.address, this.scene.pick(this.callers).process.address]);
      this.#pause(slot.process);
    },
    cutLink: (group: LedgerGroup) => {
      const [from, to] = [this.scene.pick(group.slots).address, this.scene.pick(this.#everyone)];
      const both = this.scene.chance(0.5);
      if (from === to) return;
      this.scene.note(`cut ${from} ${both ? '<->' : '->'} ${to}`);
      this.scene.network.cut(from, to);
      if (both) this.scene.network.cut(to, from);
    },
    flap: (group: LedgerGroup) => {
      const { scene } = this;
      const side = [scene.pick(group.slots).address];
      const periodMs = scene.between(0.1, 1.3) * scene.failureTimeoutMs;
      for (let turn = 0; turn < 6; turn++) {
        scene.scheduler.after(
          turn * periodMs,
          () => this.active && (turn % 2 ? this.#faults.heal() : this.#separate(side)),
        );
      }
    },
    sever: (group: LedgerGroup) => {
      const [a, b] = [this.scene.pick(group.slots).address, this.scene.pick(this.#everyone)];
      this.scene.note(`connections between ${a} and ${b} are reset`);
      this.scene.network.sever(a, b);
    },
    slowNetwork: () => {
      this.scene.network.delayMs = this.scene.between(1, 0.3 * this.scene.failureTimeoutMs);
      this.scene.note(`packets take up to ${this.scene.network.delayMs.toFixed(0)} ms`);
    },
    // Not all at one instant, so that the last to go may have begun a view without the first.
    blackout: () => {
      const { scene } = this;
      const [group] = this.groups;
      const spreadMs = scene.pick([0, 5, 50]);
      for (const slot of group.slots) {
        scene.scheduler.after(scene.between(0, spreadMs), () => this.active && slot.process && group.crash(slot));
        const backMs = spreadMs + scene.between(1, scene.pick([0.1, 1]) * scene.failureTimeoutMs);
        scene.scheduler.after(backMs, () => this.active && !slot.process && void group.start(slot));
      }
    },
    diskFull: () => {
      const slot = this.scene.pick(this.groups[0].slots);
      const folder = this.groups[0].folderOf(slot);
      this.scene.note(`the disk of ${slot.address} is nearly full`);
      folder.capacityBytes = folder.usedBytes + this.scene.between(0, 3000);
    },
    engineDown: () => this.scene.engine?.stop(),
    lostReplies: () => this.scene.engine?.loseReplies(),
    expiry: () => this.scene.engine?.expireSessions(),
    heal: () => {
      this.scene.note('the network heals');
      this.scene.engine?.recover();
      for (const slot of this.groups[0].slots) this.groups[0].folderOf(slot).capacityBytes = Infinity;
      this.scene.network.heal();
      this.scene.network.delayMs = this.scene.between(0.2, 5);
    },
  };
}
