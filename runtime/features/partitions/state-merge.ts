import { deferred } from '../../../orb/async/waiting.js';
import type { Environment } from '../../../orb/environment/environment.js';
import { messageOf } from '../../../orb/exceptions.js';
import type { ReferenceParser } from '../../../orb/object/operation.js';
import type { Servant } from '../../../orb/object/servant.js';
import type { OfKind } from '../../../orb/wire/message.js';
import type { Endpoint } from '../../gcs/endpoint.js';
import type { Executor } from '../../replica/executor.js';
import type { FlowControl } from '../../replica/flow-control.js';
import { casts, replicaMessages, type Cast } from '../../replica/protocol.js';
import { itemsIn, type PartitionState, type YieldIfDue } from './partition-state.js';

export interface StateMergeDeps {
  readonly environment: Environment;
  readonly name: string;
  readonly servant: Servant<unknown>;
  readonly parse: ReferenceParser;
  readonly executor: Executor;
  readonly flowControl: FlowControl;
  readonly endpoint: () => Endpoint;
  /** The joiner's own servant has taken one more item. */
  readonly progressed: () => void;
}

/**
 * Guarantee: a joiner from another side enters only once every member holds its state, at one place in the order.
 *
 * Its sponsor casts that state. The joiner is given the cast like any other, which tells it that the cast is stable.
 */
export class StateMerge {
  readonly #deps: StateMergeDeps;
  readonly #merged = deferred<string | undefined>();

  constructor(deps: StateMergeDeps) {
    this.#deps = deps;
  }

  /** For a joiner that has caught up. Resolves once its own servant has merged the items, or with why it could not. */
  offer(sponsor: string, snapshot: PartitionState): Promise<string | undefined> {
    const endpoint = this.#deps.endpoint();
    const cast = casts.encode({ kind: 'merge', joiner: endpoint.self.id, snapshot });
    endpoint.send(sponsor, [replicaMessages.encode({ kind: 'offer' }), cast]);
    return this.#merged.promise;
  }

  onCast({ joiner, snapshot }: OfKind<Cast, 'merge'>): void {
    const { environment, name, servant, parse, executor, flowControl, endpoint, progressed } = this.#deps;
    const own = joiner === endpoint().self.id;
    const yieldIfDue: YieldIfDue = () => {
      if (own) progressed();
      return executor.yieldIfDue();
    };
    const merge = async (): Promise<void> => {
      let problem: string | undefined;
      try {
        await servant.$merge?.(itemsIn(snapshot, parse, yieldIfDue));
      } catch (error) {
        environment.logger.warn({ event: 'servant.merge-threw', group: name, err: error }, "a servant's $merge threw");
        problem = `$merge threw: ${messageOf(error)}`;
      }
      if (own) this.#merged.resolve(problem);
    };
    executor.push({
      bytes: snapshot.reduce((sum, { length }) => sum + length, 0),
      run: () => flowControl.exempt(merge),
    });
  }
}
