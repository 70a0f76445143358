import type { Clock } from '../orb/environment/environment.js';
import { NameServiceServant } from './gen/naming.js';
import { NamingOperations } from './naming-operations.js';
import { MemoryStore, type Row } from './store.js';

const META = 'meta';
const GENERATION = 'generation';
/** Only replicas of the first release read it. */
const FOUNDED = 'founded';
/**
 * How long a new service lets members announce their groups. Members check for a new generation over twice as often.
 */
const SETTLING_MS = 1000;
/** A service that resumes from a data folder may have been down for long, and its callers retry less often by then. */
const RESUMED_SETTLING_MS = 3000;

/** The naming service's servant. */
export class NameServer extends NameServiceServant<Row> {
  readonly #memory = new MemoryStore();
  readonly #operations = new NamingOperations(this.#memory.transact);
  readonly #clock: Clock;
  #settledAt: number;
  /** The servant has received a state, and has not yet served a call with it. */
  #restored = false;

  readonly bind = this.#operations.bind.bind(this.#operations);
  readonly rebind = this.#operations.rebind.bind(this.#operations);
  readonly resolve = this.#operations.resolve.bind(this.#operations);
  readonly unbind = this.#operations.unbind.bind(this.#operations);
  readonly bind_new_context = this.#operations.bind_new_context.bind(this.#operations);
  readonly list = this.#operations.list.bind(this.#operations);
  readonly publish = this.#operations.publish.bind(this.#operations);
  readonly enlist = this.#operations.enlist.bind(this.#operations);
  readonly claim = this.#operations.claim.bind(this.#operations);
  readonly locate = this.#operations.locate.bind(this.#operations);
  readonly retire = this.#operations.retire.bind(this.#operations);

  constructor(generation: string, clock: Clock) {
    super();
    this.#clock = clock;
    this.#settledAt = clock.now() + SETTLING_MS;
    this.#memory.put(META, GENERATION, generation);
    this.#memory.put(META, FOUNDED, String(clock.wallTime()));
  }

  generation(): string {
    return this.#memory.get(META, GENERATION) ?? '';
  }

  settling_ms(): number {
    // A call from the log, or one that a joiner is catching up with, has no rank.
    if (this.$context.rank >= 0) this.#restored = false;
    return Math.max(Math.ceil(this.#settledAt - this.#clock.now()), 0);
  }

  /** A replica cannot tell a stored state from a live one, so it starts a settling period after receiving any state. */
  override view_change(): void {
    if (this.#restored) this.#settledAt = this.#clock.now() + RESUMED_SETTLING_MS;
  }

  get_state(): Iterable<Row> {
    return this.#memory.rows();
  }

  async set_state(rows: AsyncIterable<Row>): Promise<void> {
    this.#restored = true;
    this.#memory.clear();
    for await (const row of rows) this.#memory.put(...row);
  }
}
