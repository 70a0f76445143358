import type { LedgerGroup, Simulation } from '../support/simulation.js';

/** The kinds of fault that one run uses, and how hard it uses them. */
export interface FaultMix {
  /** The names of faults. One that is listed twice is twice as likely. */
  readonly kinds: string[];
  /** The protocol steps that faults are aimed at. */
  readonly steps: string[];
  /** The longest pause between two faults, in paces. */
  readonly gap: number;
  /** The groups get to recover between faults. Otherwise faults pile up, and most of them find nothing left to break. */
  readonly recoverBetweenFaults: boolean;
}

const VIEW_CHANGE = ['suspicions', 'flush', 'flushed', 'prepare', 'promise', 'accept', 'accepted', 'install'];
const JOIN = ['joinRequest', 'forwarding', 'ready', 'accepted', 'install', 'view.installed'];
const LEASE = ['ping', 'pong', 'confirmLease'];
const CALL = ['request', 'reply'];
const DISK = ['disk.append', 'disk.flush', 'disk.rename'];
const ANY_STEP = [...VIEW_CHANGE, ...JOIN, ...LEASE, ...CALL, 'member.excluded', 'member.cut-off', 'naming'];

const CUTS = ['partition', 'split', 'isolate', 'isolateAll', 'bridge', 'cutLink', 'flap', 'sever', 'pauseAndIsolate'];
const DELAYS = ['pause', 'slowLink', 'slowMember', 'slowNetwork'];
const CHURN = ['crash', 'restart', 'leave', 'start'];
const CORE = [...CUTS, ...DELAYS, ...CHURN, 'heal'];
const RARE = ['suspend', 'stepClock', 'staleDns', 'crashNaming', 'cutNaming', 'cutCaller', 'replace', 'crashHost'];

/**
 * Each profile has the faults that stress one part of the protocol, and its steps. With every kind in every run, each
 * would hide the others: no lease is ever stale in a group whose members crash every second.
 */
export const profiles = {
  anything: { kinds: [...CORE, ...RARE], steps: ANY_STEP },
  partitions: { kinds: [...CUTS, 'heal'], steps: [...VIEW_CHANGE, 'member.cut-off'] },
  delays: {
    kinds: [...DELAYS, 'pauseAndIsolate', 'pauseAndIsolate', 'suspend', 'cutLink'],
    steps: [...LEASE, ...LEASE, ...VIEW_CHANGE],
  },
  churn: { kinds: [...CHURN, 'crash', 'replace'], steps: [...VIEW_CHANGE, ...JOIN] },
  failover: { kinds: [...CHURN, 'isolate', 'cutLink', 'sever', 'pause'], steps: [...VIEW_CHANGE, ...JOIN] },
  survivors: { kinds: ['cutLink', 'cutLink', 'bridge', 'slowLink', 'crash', 'restart'], steps: VIEW_CHANGE },
  discovery: {
    kinds: [
      'crashNaming',
      'cutNaming',
      'cutNaming',
      'outdateRecord',
      'outdateRecord',
      'crash',
      'restart',
      'replace',
      'isolate',
      'loopbackOutsider',
    ],
    steps: [...JOIN, 'view.installed', 'naming'],
  },
  addresses: { kinds: ['staleDns', 'staleDns', 'isolate', 'sever', 'suspend', 'restart', 'replace'], steps: ANY_STEP },
  clocks: { kinds: ['stepClock', 'stepClock', 'suspend', 'restart', 'sever'], steps: CALL },
  callers: { kinds: ['cutCaller', 'cutCallerLink', 'cutCallerLink', 'cutCallerLink', 'sever', 'restart'], steps: CALL },
  recovery: {
    kinds: ['blackout', 'blackout', 'crash', 'crash', 'restart', 'isolate', 'crashNaming', 'slowDisk'],
    steps: [...JOIN, 'install', 'install', 'accepted', ...DISK],
  },
};
export type FaultProfile = keyof typeof profiles;

/** Draws a random subset of the profiles' faults, and now and then a few others. */
export function drawMix(sim: Simulation, group: LedgerGroup, names: FaultProfile[]): FaultMix {
  const share = sim.pick([0.3, 0.5, 0.8]) * (names.includes('anything') ? 0.6 : 1);
  const offered = names.flatMap((name) => profiles[name].kinds);
  const kinds = [sim.pick(offered), ...offered.filter(() => sim.chance(share))];
  if (sim.chance(0.3)) kinds.push(sim.pick(CORE), sim.pick(RARE));
  return complete(sim, group, kinds, profiles[sim.pick(names)].steps);
}

/** For scenarios whose checkers allow only for faults of processes, links, disks and engines. */
export function coreMix(sim: Simulation, group: LedgerGroup): FaultMix {
  return complete(sim, group, [...CORE.filter(() => sim.chance(0.5)), 'start'], ANY_STEP);
}

function complete(sim: Simulation, group: LedgerGroup, kinds: string[], steps: string[]): FaultMix {
  if (sim.engine)
    kinds.push(...['engineDown', 'lostReplies', 'engineFull', 'expiry', 'oldJournals'].filter(() => sim.chance(0.6)));
  if (group.checkpointBytes) kinds.push('blackout', sim.pick(['blackout', 'partialBlackout', 'diskFull', 'slowDisk']));
  if (group.checkpointBytes && sim.chance(0.4)) kinds.push('failFlush', 'failFlush');
  const recoverBetweenFaults = sim.paceMs === sim.failureTimeoutMs && sim.chance(0.6);
  const aimed = Array.from({ length: sim.pick(recoverBetweenFaults ? [1, 2, 3] : [0, 1, 1, 2]) }, () =>
    sim.pick(steps),
  );
  const stored = group.checkpointBytes && sim.paceMs <= 2000 && sim.chance(0.5);
  return {
    recoverBetweenFaults,
    kinds,
    steps: stored ? [...aimed.slice(1), 'view.stored'] : aimed,
    gap: sim.pick([0.8, 1.5, 2.5, 4]),
  };
}
