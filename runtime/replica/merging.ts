import type { Environment } from '../../orb/environment.js';
import { messageOf } from '../../orb/exceptions.js';
import type { OfKind } from '../../orb/link/message.js';
import type { ReferenceParser } from '../../orb/operation.js';
import type { Servant } from '../../orb/servant.js';
import { deferred } from '../../orb/waiting.js';
import type { Endpoint } from '../toolkit/adaptor.js';
import type { Executor } from './executor.js';
import { casts, notes, type Cast } from './protocol.js';
import { itemsIn, type Breathe, type Snapshot } from './snapshot.js';
import type { Throttle } from './throttle.js';

export interface MergingSetting {
  readonly environment: Environment;
  readonly name: string;
  readonly servant: Servant<unknown>;
  readonly parse: ReferenceParser;
  readonly executor: Executor;
  readonly throttle: Throttle;
  readonly endpoint: () => Endpoint;
  /** The joiner's own servant has taken one more item. */
  readonly progressed: () => void;
}

/**
 * Guarantee: a joiner from another side enters only once every member holds its state, at one place in the order.
 *
 * Its sponsor casts that state. The joiner is given the cast like any other, which tells it that the cast is stable.
 */
export class Merging {
  readonly #setting: MergingSetting;
  readonly #merged = deferred<string | undefined>();

  constructor(setting: MergingSetting) {
    this.#setting = setting;
  }

  /** For a joiner that has caught up. Resolves once its own servant has merged the items, or with why it could not. */
  offer(sponsor: string, snapshot: Snapshot): Promise<string | undefined> {
    const endpoint = this.#setting.endpoint();
    const cast = casts.encode({ kind: 'merge', joiner: endpoint.self.id, snapshot });
    endpoint.send(sponsor, [notes.encode({ kind: 'offer' }), cast]);
    return this.#merged.promise;
  }

  onCast({ joiner, snapshot }: OfKind<Cast, 'merge'>): void {
    const { environment, name, servant, parse, executor, throttle, endpoint, progressed } = this.#setting;
    const own = joiner === endpoint().self.id;
    const breathe: Breathe = () => {
      if (own) progressed();
      return executor.breathe();
    };
    const merge = async (): Promise<void> => {
      let trouble: string | undefined;
      try {
        await servant.$merge?.(itemsIn(snapshot, parse, breathe));
      } catch (error) {
        environment.logger.warn({ event: 'servant.merge-threw', group: name, err: error }, "a servant's $merge threw");
        trouble = `$merge threw: ${messageOf(error)}`;
      }
      if (own) this.#merged.resolve(trouble);
    };
    executor.push({
      bytes: snapshot.reduce((sum, { length }) => sum + length, 0),
      run: () => throttle.excusing(merge),
    });
  }
}
