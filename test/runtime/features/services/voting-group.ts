import { Ledger } from '../../../fixtures/gen/ledger.js';
import { RecordingLedger } from '../../../fixtures/ledger-servant.js';
import { Simulation } from '../../../support/simulation.js';

/** Records each outcome among its entries, which so show its position among the calls. */
export class VotingLedger extends RecordingLedger {
  outcomes = [];
  announcements = [];
  deactivations = [];

  constructor() {
    super({ record() {}, randomDelay: () => Promise.resolve() });
  }

  $outcome(outcome) {
    this.outcomes.push(outcome);
    this.entries.push(`${outcome.kind} ${outcome.approved ? 'approved' : 'rejected'}`);
  }

  /** For coordinator-cohort. It records what `$outcome` adds too, which no standby must get twice. */
  #shipped = 0;

  get_update() {
    const update = this.entries.slice(this.#shipped);
    this.#shipped = this.entries.length;
    return update;
  }

  set_update(update) {
    this.entries.push(...update);
  }

  $announce(announcement) {
    this.announcements.push(announcement);
  }

  $deactivate(reason) {
    this.deactivations.push(reason);
  }
}

export const never = () => new Promise(() => {});
export const names = (members) => members.map(({ name }) => name).join('');

/** Runs a test on a group whose members `a`, `b` and `c` have joined in that order, each on a host of its name. */
export async function chamber(t, services, scenario, optionsOf?: (name: string) => object, policy = {}) {
  const sim = new Simulation(1, 800);
  const { scheduler } = sim;
  const play = async () => {
    await sim.startNaming();
    const { parts } = sim.start('caller:1');
    const ledger = await parts.boa.create_group(Ledger, { services, ...policy });
    const join = async (name, options = {}, servant = new VotingLedger()) => {
      const process = sim.start(`${name}:1`);
      const group = process.parts.orb.string_to_object(parts.orb.object_to_string(ledger));
      try {
        const membership = await process.parts.boa.join(group, servant, {
          memberName: name,
          ...optionsOf?.(name),
          ...options,
        });
        return { process, servant, membership, services: membership.services };
      } catch (error) {
        await process.parts.orb.shutdown();
        process.crash();
        throw error;
      }
    };
    const [a, b, c] = [await join('a'), await join('b'), await join('c')];
    await scheduler.sleep(50);
    const [until, sleep] = [(condition) => scheduler.until(condition), (ms) => scheduler.sleep(ms)];
    await scenario({ sim, parts, ledger, join, a, b, c, until, sleep });
  };
  try {
    await scheduler.drive(play(), 600_000);
    t.deepEqual(sim.problems, []);
  } catch (error) {
    t.log(sim.timeline.join('\n'));
    throw error;
  }
}
