import { setTimeout as sleep } from 'node:timers/promises';
import type { Actor } from './actor.js';
import { FAILURE_TIMEOUT_MS, type Rig } from './rig.js';

type Mend = () => unknown;

const PORT = 7000;
const FINAL = ['kill', 'restart', 'leave'];
const PASSING = ['pause', 'isolate', 'split', 'cut one way', 'cut one link', 'kill a caller'];

/**
 * Keeps a member on every host and some callers at work, and harms them in rounds. A round starts from a full view
 * and ends fewer than half of its members, so a majority is left once the round's other faults have passed.
 */
export class Nemesis {
  readonly counts = new Map<string, number>();
  readonly #rig: Rig;
  readonly #random: () => number;

  constructor(rig: Rig, random: () => number) {
    this.#rig = rig;
    this.#random = random;
  }

  async populate(callers: number) {
    for (const host of this.#rig.hosts.keys()) await this.#rig.member({ host, port: PORT });
    await Promise.all(Array.from({ length: callers }, () => this.#addCaller()));
  }

  async round() {
    const victims = this.#rig.membersOf();
    const mayEnd = Math.floor((victims.length - 1) / 2);
    const faults = [
      ...Array.from({ length: this.#below(mayEnd + 1) }, () => this.#pick(FINAL)),
      ...Array.from({ length: 1 + this.#below(2) }, () => this.#pick(PASSING)),
    ];
    const mends: Mend[] = [];
    while (faults.length > 0) {
      const fault = this.#take(faults);
      this.counts.set(fault, (this.counts.get(fault) ?? 0) + 1);
      mends.push(await this.#inflict(fault, this.#take(victims)));
      // Short, so that the next fault often meets the view change that this one began.
      await sleep(this.#random() ** 2 * 200);
    }
    await sleep(this.#random() * FAILURE_TIMEOUT_MS * 2);
    await Promise.all(mends.map((mend) => mend()));
    await this.#rig.settle();
  }

  async #inflict(fault: string, victim: Actor): Promise<Mend> {
    const rig = this.#rig;
    const { place } = victim;
    const host = rig.hosts.indexOf(place);
    switch (fault) {
      case 'kill':
        await victim.kill();
        return () => rig.member({ host });
      case 'restart': {
        await victim.kill();
        const reborn = rig.spawn('member', { host, port: PORT });
        const joined = rig.serve(reborn);
        return () => joined;
      }
      case 'leave': {
        const left = victim.leave();
        left.catch(() => {});
        return () => left.then(() => victim.kill()).then(() => rig.member({ host, port: PORT }));
      }
      case 'pause':
        victim.pause();
        return () => victim.resume();
      case 'kill a caller':
        await this.#pick(rig.actors.filter(({ alive, calls }) => alive && calls)).kill();
        return () => this.#addCaller();
      default:
        return this.#partition(fault, place, this.#pick(rig.hosts.filter((other) => other !== place)));
    }
  }

  #partition(fault: string, place, other): Mend {
    const { network } = this.#rig;
    const kind = this.#pick(['drop', 'reject'] as const);
    this.#rig.note(`${fault} (${kind}): ${place.host}${fault === 'isolate' ? '' : ` and ${other.host}`}`);
    if (fault === 'isolate') network.isolate([place], kind);
    else if (fault === 'split') network.isolate([place, other], kind);
    else network.cut([place], [other], kind);
    if (fault === 'cut one link') network.cut([other], [place], kind);
    return () => {
      this.#rig.note('the network heals');
      network.heal();
    };
  }

  async #addCaller() {
    const caller = await this.#rig.caller({ host: this.#below(this.#rig.hosts.length) });
    // Some give up within a fault, and some outlast it.
    await caller.ask('startLoad', { timeoutMs: this.#pick([FAILURE_TIMEOUT_MS, 30_000]) });
  }

  #below(limit: number) {
    return Math.floor(this.#random() * limit);
  }

  #pick<T>(choices: readonly T[]): T {
    return choices[this.#below(choices.length)];
  }

  #take<T>(choices: T[]): T {
    return choices.splice(this.#below(choices.length), 1)[0];
  }
}
