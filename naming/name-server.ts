import { NameServiceServant } from './gen/naming.js';
import { NameOperator } from './name-operator.js';
import { MemoryStore, type Row } from './store.js';

const META = 'meta';
const GENERATION = 'generation';
const FOUNDED = 'founded';
/** Members look for a new generation more than twice as often. */
const SETTLING_MS = 1000;

/** The naming service's servant. */
export class NameServer extends NameServiceServant<Row> {
  readonly #memory = new MemoryStore();
  readonly #operator = new NameOperator(this.#memory.transact);

  readonly bind = this.#operator.bind.bind(this.#operator);
  readonly rebind = this.#operator.rebind.bind(this.#operator);
  readonly resolve = this.#operator.resolve.bind(this.#operator);
  readonly unbind = this.#operator.unbind.bind(this.#operator);
  readonly bind_new_context = this.#operator.bind_new_context.bind(this.#operator);
  readonly list = this.#operator.list.bind(this.#operator);
  readonly publish = this.#operator.publish.bind(this.#operator);
  readonly enlist = this.#operator.enlist.bind(this.#operator);
  readonly claim = this.#operator.claim.bind(this.#operator);
  readonly locate = this.#operator.locate.bind(this.#operator);
  readonly retire = this.#operator.retire.bind(this.#operator);

  constructor(generation: string, wallTime: number) {
    super();
    this.#memory.put(META, GENERATION, generation);
    this.#memory.put(META, FOUNDED, String(wallTime));
  }

  generation(): string {
    return this.#memory.get(META, GENERATION) ?? '';
  }

  settling_ms(): number {
    const ageMs = this.$context.time - Number(this.#memory.get(META, FOUNDED));
    return Math.min(Math.max(SETTLING_MS - ageMs, 0), SETTLING_MS);
  }

  get_state(): Iterable<Row> {
    return this.#memory.rows();
  }

  async set_state(rows: AsyncIterable<Row>): Promise<void> {
    this.#memory.clear();
    for await (const row of rows) this.#memory.put(...row);
  }
}
