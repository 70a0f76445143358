import { Ledger } from '../fixtures/gen/ledger.js';
import { hostOf } from '../support/fault-record.js';
import type { LedgerGroup, Simulation, Slot } from '../support/simulation.js';
import { LastingFaults } from './lasting-faults.js';

export const LOOPBACK = '127.0.0.1';
const BYSTANDER = 'bystander:7000';

/** What a fault is aimed at. Each kind uses the parts that it needs. */
export interface Target {
  readonly group: LedgerGroup;
  readonly slot: Slot;
  /** The other end of a link of that slot. */
  readonly peer: string;
  readonly caller: string;
}

/**
 * Every kind of fault. Each fault writes what it does to `sim.faults`. Only that record can excuse a group that does
 * not recover.
 */
export class Faults {
  readonly lasting: LastingFaults;
  readonly #sim: Simulation;
  readonly #groups: LedgerGroup[];
  readonly #callers: string[];
  /** Stale DNS answers: for "DIALLER ADDRESS", the address that the dialler really reaches. */
  readonly #aliases = new Map<string, string>();
  #active = true;
  #bystander = false;
  #wrongClock?: Slot;

  constructor(sim: Simulation, groups: LedgerGroup[], callers: string[]) {
    this.#sim = sim;
    this.#groups = groups;
    this.#callers = callers;
    this.lasting = new LastingFaults(sim);
    sim.network.resolve = (from, address) =>
      hostOf(address) === LOOPBACK
        ? address.replace(LOOPBACK, hostOf(from))
        : (this.#aliases.get(`${from} ${address}`) ?? address);
  }

  get members() {
    return this.#groups.flatMap(({ slots }) => slots.map(({ address }) => address));
  }

  get everyone() {
    return [this.#sim.namingAddress, ...this.members, ...this.#callers];
  }

  end() {
    this.#active = false;
    this.kinds.heal();
  }

  readonly kinds = {
    crash: ({ group, slot }: Target) => {
      if (this.#mayKill(group, slot)) group.crash(slot);
    },
    restart: (target: Target) => {
      this.kinds.crash(target);
      if (!target.slot.process) void target.group.start(target.slot);
    },
    leave: ({ group, slot }: Target) => {
      if (slot.process?.clock.state === 'running' && this.#mayKill(group, slot)) void group.stop(slot);
    },
    start: ({ group }: Target) => {
      const slot = this.#sim.pick(group.slots.filter(({ process }) => !process));
      if (slot) void group.start(slot);
    },
    // A rolling upgrade: each member in turn is stopped, once a spare has had the time to join.
    replace: async ({ group, ...target }: Target) => {
      const sim = this.#sim;
      const [stop, stepMs] = [sim.pick(['leave', 'crash']), sim.pick([0.05, 0.5]) * sim.failureTimeoutMs];
      for (const slot of group.running.filter(({ membership }) => membership)) {
        for (const kind of ['start', stop]) {
          if (this.#active) this.kinds[kind]({ ...target, group, slot });
          await sim.scheduler.sleep(sim.between(0.5, 1) * stepMs);
        }
      }
    },
    // No packet says that the process is gone, as none does when a whole machine fails.
    crashHost: (target: Target) => {
      if (!this.#mayKill(target.group, target.slot)) return;
      this.kinds.isolate(target);
      target.group.crash(target.slot);
    },

    pause: ({ slot }: Target) => {
      const { process } = slot;
      if (process?.clock.state !== 'running') return;
      this.#sim.faults.onDisturbance([slot.address]);
      this.#sim.faults.namingOutOfReach = true;
      process.pause();
      this.lasting.begin({ description: `${slot.address} is paused`, undo: () => process.resume() }, this.#pauseMs());
    },
    // The member's peers have often closed its connections by the time that it wakes.
    suspend: ({ slot }: Target) => {
      const sim = this.#sim;
      const { process, address } = slot;
      // A wall clock that steps back can hide a suspension, and then nothing shows it.
      if (process?.clock.state !== 'running' || slot === this.#wrongClock) return;
      sim.faults.onDisturbance([address]);
      sim.faults.namingOutOfReach = true;
      process.clock.suspend();
      const since = sim.scheduler.now;
      const undo = () => {
        const { clocks } = this.#groups[0].history;
        if (clocks) clocks.suspendedMs += sim.scheduler.now - since;
        if (sim.chance(0.5)) for (const other of this.everyone) sim.network.sever(address, other);
        process.resume();
      };
      const impose = () => sim.separate([address], this.everyone);
      this.lasting.begin({ description: `${address} is suspended`, impose, undo });
    },
    // The member stops with packets unread. It wakes believing that all is well, and can reach only one caller.
    pauseAndIsolate: (target: Target) => {
      const { network, between, failureTimeoutMs } = this.#sim;
      this.kinds.pause(target);
      this.#later(between(0, 3 * network.delayMs), () =>
        this.#separate([target.slot.address, target.caller], this.everyone, between(1.5, 4) * failureTimeoutMs),
      );
    },
    // Only one member's clock is ever wrong, which a group of three must ride out.
    stepClock: ({ group, slot }: Target) => {
      const sim = this.#sim;
      const wrong = (this.#wrongClock ??= slot);
      if (wrong.process?.clock.state === 'paused' || !group.slots.includes(wrong)) return;
      if (group.history.clocks) group.history.clocks.wrongFromView ??= group.latest.id - 1;
      const step = (byMs: number) => {
        sim.faults.onDisturbance([wrong.address]);
        sim.clockErrorsMs.set(wrong.address, (sim.clockErrorsMs.get(wrong.address) ?? 0) + byMs);
        if (wrong.process) wrong.process.clock.skewMs += byMs;
      };
      const byMs = Math.round(sim.pick([1, 1, -1]) * sim.between(4, 20) * 60_000);
      const description = `the wall clock of ${wrong.address} steps by ${byMs} ms`;
      step(byMs);
      if (sim.chance(0.3)) sim.note(description);
      else this.lasting.begin({ description, undo: () => step(-byMs) });
    },

    partition: () => this.#separate(this.everyone.filter(() => this.#sim.chance(0.4))),
    // Both sides still reach the callers, and the engine if there is one.
    split: () =>
      this.#separate(
        this.members.filter(() => this.#sim.chance(0.5)),
        this.members,
      ),
    isolate: ({ slot }: Target) => this.#separate([slot.address], this.#sim.pick([this.everyone, this.members])),
    // The member loses some of its peers. The peers that it keeps can still reach everyone.
    bridge: ({ slot }: Target) =>
      this.#separate(
        [slot.address],
        this.members.filter(() => this.#sim.chance(0.5)),
      ),
    // No member reaches any other.
    isolateAll: () => {
      const lengthMs = this.#sim.between(1, 6) * this.#sim.paceMs;
      for (const address of this.members) this.#separate([address], this.members, lengthMs);
    },
    cutLink: ({ slot, peer }: Target) => this.#cutLink(slot.address, peer),
    flap: ({ slot }: Target) => {
      const periodMs = this.#sim.between(0.1, 1.3) * this.#sim.failureTimeoutMs;
      for (const turn of [0, 2, 4])
        this.#later(turn * periodMs, () => this.#separate([slot.address], this.everyone, periodMs));
    },
    sever: ({ slot, peer }: Target) => {
      this.#sim.note(`connections between ${slot.address} and ${peer} are reset`);
      if (this.members.includes(peer)) this.#sim.faults.onDisturbance([slot.address, peer]);
      this.#sim.network.sever(slot.address, peer);
    },
    slowLink: ({ slot, peer }: Target) => this.slowDown(slot.address, [peer], this.#lagMs()),
    slowMember: ({ slot }: Target) => this.slowDown(slot.address, this.members, this.#lagMs()),
    slowNetwork: () => {
      const { network, faults, between, failureTimeoutMs } = this.#sim;
      faults.onDisturbance(this.members);
      faults.namingOutOfReach = true;
      network.delayMs = between(1, 0.3 * failureTimeoutMs);
      const description = `packets take up to ${network.delayMs.toFixed(0)} ms`;
      this.lasting.begin({ description, undo: () => (network.delayMs = between(0.2, 5)) });
    },
    cutCaller: ({ caller }: Target) =>
      this.#separate([caller], this.everyone, this.#sim.between(1.5, 4) * this.#sim.paceMs),
    cutCallerLink: ({ slot, caller }: Target) =>
      this.#cutLink(caller, slot.address, this.#sim.between(1, 3) * this.#sim.paceMs),

    // A stale DNS answer. A name never leads a process to its own host by mistake, since a refusal there is a proof.
    staleDns: ({ slot: { address } }: Target) => {
      const sim = this.#sim;
      if (/^[\d.]+$/.test(hostOf(address))) return;
      const wrong = sim.pick([BYSTANDER, BYSTANDER, sim.pick(this.members)]);
      const elsewhere = (each) => ![address, wrong].map(hostOf).includes(hostOf(each));
      const misled = this.everyone.filter((each) => elsewhere(each) && sim.chance(0.6));
      if (!this.#bystander) void sim.spawn(BYSTANDER).parts.boa.create_group(Ledger);
      this.#bystander = true;
      sim.faults.onDisturbance([address, ...misled]);
      for (const each of misled) this.#aliases.set(`${each} ${address}`, wrong);
      const undo = () => misled.forEach((each) => this.#aliases.delete(`${each} ${address}`));
      this.lasting.begin({ description: `${address} leads ${misled.join(' ')} to ${wrong}`, undo });
      if (sim.chance(0.7)) for (const each of misled) sim.network.sever(each, address);
    },
    // Another container serves the same name, and it too has kept the default address.
    loopbackOutsider: ({ group }: Target) => {
      if (!group.name || hostOf(group.slots[0].address) !== LOOPBACK || group.outsiders.length > 0) return;
      const slot: Slot = { address: 'container:190' };
      group.outsiders.push(slot);
      void group.start(slot, { advertise: `${LOOPBACK}:190` });
      const undo = () => slot.process && group.crash(slot);
      this.lasting.begin({ description: `${slot.address} advertises a loopback address`, undo });
    },
    crashNaming: () => {
      const sim = this.#sim;
      if (!sim.naming || sim.naming.clock.state === 'crashed') return;
      sim.faults.namingFailed = true;
      sim.faults.mayHaveLostNames ||= !sim.durableNaming;
      sim.naming.crash({ powerCut: sim.chance(0.5) });
      this.lasting.begin({ description: 'the naming service is down', undo: () => void sim.startNaming() });
    },
    // The record goes stale only if the members change meanwhile.
    outdateRecord: (target: Target) => {
      this.kinds[this.#sim.pick(['crashNaming', 'crashNaming', 'cutNaming'])](target);
      void this.kinds.replace(target);
    },
    cutNaming: ({ slot }: Target) => {
      this.#sim.faults.namingFailed = true;
      this.#separate([this.#sim.namingAddress], this.#sim.pick([this.everyone, [slot.address]]));
    },

    // Not all at one instant, so that the last to go may have begun a view without the first.
    blackout: () => {
      const sim = this.#sim;
      const [group] = this.#groups;
      const spreadMs = sim.pick([0, 5, 50, 200]);
      for (const slot of group.slots) {
        this.#later(sim.between(0, spreadMs), () => slot.process && group.crash(slot));
        const backMs = spreadMs + sim.between(1, sim.pick([0.1, 1]) * sim.failureTimeoutMs);
        this.#later(backMs, () => !slot.process && void group.start(slot));
      }
    },
    // All at one instant. The target keeps all that it has written, and is the last to come back.
    powerCut: ({ slot: last }: Target) => {
      const sim = this.#sim;
      const [group] = this.#groups;
      for (const slot of group.slots) {
        if (slot.process) group.crash(slot, slot !== last);
        const backMs = (slot === last ? sim.between(0.2, 0.5) : sim.between(0, 0.1)) * sim.failureTimeoutMs;
        this.#later(backMs, () => !slot.process && void group.start(slot));
      }
    },
    // Every member but the target goes down, and stays down until its leases have ended.
    partialBlackout: ({ group, slot: spared }: Target) => {
      const sim = this.#sim;
      if (!group.checkpointBytes) return;
      for (const slot of group.running.filter((each) => each !== spared)) {
        group.crash(slot);
        this.#later(sim.between(1, 2) * sim.failureTimeoutMs, () => !slot.process && void group.start(slot));
      }
    },
    diskFull: ({ group, slot }: Target) => {
      const folder = group.folderOf(slot);
      folder.capacityBytes = folder.usedBytes + this.#sim.between(0, 3000);
      const undo = () => (folder.capacityBytes = Infinity);
      this.lasting.begin({ description: `the disk of ${slot.address} is nearly full`, undo });
    },
    // Often at every member at once, as on shared storage, so that the group must resume from such a folder.
    failFlush: ({ group, slot }: Target) => {
      const sim = this.#sim;
      sim.faults.failedSyncs = true;
      for (const each of sim.pick([[slot], group.slots, group.slots])) {
        const folder = group.folderOf(each);
        folder.failingSyncs = sim.pick([1, 1, 1, Infinity]);
        const undo = () => {
          folder.failingSyncs = 0;
          if (sim.chance(0.5)) folder.dropCache();
        };
        this.lasting.begin({ description: `flushes fail at ${each.address}`, undo });
      }
      // Data that reached only the page cache is found missing only after a power cut.
      if (sim.chance(0.5)) this.#later(sim.between(1, 3) * sim.failureTimeoutMs, this.kinds.blackout);
    },
    slowDisk: ({ group, slot }: Target) => this.slowDisk(group, slot, this.#sim.pick([200, 1000, 4000, 15_000])),

    engineDown: () => this.#disruptEngine('stop'),
    lostReplies: () => this.#disruptEngine('loseReplies'),
    engineFull: () => this.#disruptEngine(this.#sim.pick(['refuseWrites', 'refuseFromNextView'])),
    oldJournals: () => this.#sim.engine.ageJournals(),
    expiry: () => this.#disruptEngine('expireSessions'),
    heal: () => this.lasting.endAll(),
  };

  /** Delays what `address` sends to the others, or what they send to it, or both. */
  slowDown(address: string, others: string[], lagMs: number, lengthMs?: number) {
    const { network, faults, pick } = this.#sim;
    const way = pick(['->', '->', '<-', '<->']);
    const impose = () => {
      for (const other of others.filter((each) => each !== address)) {
        if (way.endsWith('>')) network.slow(address, other, lagMs);
        if (way.startsWith('<')) network.slow(other, address, lagMs);
      }
    };
    faults.onDisturbance([address, ...others]);
    this.#noteReach(others);
    const description = `${address} ${way} ${others.join(' ')} takes ${lagMs.toFixed(0)} ms more`;
    this.lasting.begin({ description, impose }, lengthMs);
  }

  slowDisk(group: LedgerGroup, slot: Slot, syncMs: number, lengthMs?: number) {
    const folder = group.folderOf(slot);
    const { faults, pick, scheduler } = this.#sim;
    faults.slowedDisks = true;
    folder.syncMs = syncMs;
    const description = `a flush at ${slot.address} takes up to ${syncMs.toFixed(0)} ms`;
    const undo = () => {
      folder.syncMs = pick([1, 5, 40]);
      faults.slowSyncsEndAt = Math.max(faults.slowSyncsEndAt, scheduler.now + syncMs);
    };
    this.lasting.begin({ description, undo }, lengthMs);
  }

  #noteReach(addresses: string[]) {
    this.#sim.faults.namingOutOfReach ||= addresses.includes(this.#sim.namingAddress);
  }

  #later(delayMs: number, action: () => unknown) {
    this.#sim.scheduler.after(delayMs, () => this.#active && action());
  }

  /**
   * Now and then this allows one kill too many, to check that the survivors stay safe. It consults the views only to
   * choose faults, never to excuse a run.
   */
  #mayKill(group: LedgerGroup, slot: Slot) {
    if (!slot.process || slot.stopping) return false;
    if (group.checkpointBytes) return true;
    if (!group.running.some((other) => other !== slot && other.membership))
      return group.name !== undefined && this.#sim.chance(0.15);
    const oneHost = group.slots.every(({ address }) => hostOf(address) === hostOf(slot.address));
    return group.hasQuorum(slot) || this.#sim.chance(oneHost ? 0.8 : 0.1);
  }

  #pauseMs() {
    return this.#sim.chance(0.8) ? this.#sim.between(0, 3) * this.#sim.failureTimeoutMs : undefined;
  }

  /** Often about as long as a lease, which is 0.85 failure timeouts. */
  #lagMs() {
    const { pick, between, failureTimeoutMs } = this.#sim;
    return pick([between(0.05, 0.7), between(0.05, 0.7), between(0.7, 1), between(1, 2.5)]) * failureTimeoutMs;
  }

  #separate(side: string[], others = this.everyone, lengthMs?: number) {
    const sim = this.#sim;
    const kind = sim.pick(['drop', 'drop', 'reject'] as const);
    const rest = others.filter((address) => !side.includes(address));
    this.#noteReach([...side, ...rest]);
    const [inside, outside] = [side, rest].map((addresses) => addresses.filter((each) => this.members.includes(each)));
    // Of two sets of members that lose touch, the larger is a majority without the smaller. An engine needs none.
    if (sim.engine) this.#disruptEngine();
    else if (this.#groups.length > 1 || inside.length + outside.length < this.members.length)
      sim.faults.onDisturbance(inside.length > 0 && outside.length > 0 ? [...inside, ...outside] : []);
    else sim.faults.onDisturbance(inside.length <= outside.length ? inside : outside);
    const description = `${side.join(' ')} cut off (${kind}) from ${rest.join(' ')}`;
    this.lasting.begin({ description, impose: () => sim.separate(side, others, kind) }, lengthMs);
  }

  #cutLink(a: string, b: string, lengthMs?: number) {
    const { network, faults, chance } = this.#sim;
    const [from, to] = chance(0.7) ? [a, b] : [b, a];
    const both = chance(0.5);
    if (a === b) return;
    this.#noteReach([a, b]);
    if (this.#sim.engine || [a, b].every((each) => this.members.includes(each))) faults.onDisturbance([a, b]);
    const impose = () => {
      network.cut(from, to);
      if (both) network.cut(to, from);
    };
    this.lasting.begin({ description: `cut ${from} ${both ? '<->' : '->'} ${to}`, impose }, lengthMs);
  }

  /** Without a `method`, this only records that members may be unable to reach the engine. */
  #disruptEngine(method?: 'stop' | 'loseReplies' | 'expireSessions' | 'refuseWrites' | 'refuseFromNextView') {
    const { engine, faults } = this.#sim;
    faults.onDisturbance(this.members);
    if (!method) return;
    engine[method]();
    this.lasting.begin({ description: 'the engine is faulty', undo: () => engine.recover() });
  }
}
