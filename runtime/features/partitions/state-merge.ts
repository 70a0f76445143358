import { deferred } from '../../../orb/async/waiting.js';
import { messageOf } from '../../../orb/exceptions.js';
import type { OfKind } from '../../../orb/wire/message.js';
import type { CastHandlers, MessageHandlers, ReplicaExtension, ReplicaHost } from '../../replica/extension.js';
import { casts, replicaMessages, type Cast } from '../../replica/protocol.js';
import { itemsIn, type PartitionState, type YieldIfDue } from './partition-state.js';

/**
 * Guarantee: a joiner from another partition enters only once every member holds the joiner's state, at one position in
 * the order.
 *
 * The joiner's sponsor casts that state. The joiner receives the cast like any other, and so learns that it is stable.
 */
export class StateMerge implements ReplicaExtension {
  readonly casts: CastHandlers = { merge: (cast) => this.#onMerge(cast) };
  readonly messages: MessageHandlers = {
    offer: (_offer, sender, cast) => {
      if (sender === this.#host.transfer.joiner?.id) this.#host.channel.cast(cast, false);
    },
  };
  readonly #host: ReplicaHost;
  readonly #merged = deferred<string | undefined>();

  constructor(host: ReplicaHost) {
    this.#host = host;
  }

  /** For a joiner that has caught up. Resolves once its own servant has merged the items, or with why it could not. */
  offer(snapshot: PartitionState): Promise<string | undefined> {
    const { channel, transfer } = this.#host;
    const cast = casts.encode({ kind: 'merge', joiner: channel.self.id, snapshot });
    channel.send(transfer.sponsorId, [replicaMessages.encode({ kind: 'offer' }), cast]);
    return this.#merged.promise;
  }

  #onMerge({ joiner, snapshot }: OfKind<Cast, 'merge'>): void {
    const {
      environment,
      group: { name },
      servant,
      parse,
      executor,
      flowControl,
      channel,
    } = this.#host;
    const own = joiner === channel.self.id;
    const yieldIfDue: YieldIfDue = () => {
      if (own) this.#host.progressed();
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
