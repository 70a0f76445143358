import { decodeAny } from '../marshal/any.js';
import { labelsFromWire, publicMember } from '../object/labels.js';
import type { ReferenceParser } from '../object/operation.js';
import { apartFromCall } from '../object/servant.js';
import type { GroupChange } from '../object/view.js';
import { watchedState, type Change } from '../protocol/subscription-messages.js';
import type { Subscription } from './subscription.js';

export interface ReaderDeps {
  readonly subscribe: () => Subscription;
  readonly parse: ReferenceParser;
  readonly signal: AbortSignal | undefined;
}

/** The iterator that `$watch` returns. It subscribes when it is first read, so an unread one holds no resources. */
export function readChanges({ subscribe, parse, signal }: ReaderDeps): AsyncIterableIterator<GroupChange> {
  let subscription: Subscription | undefined;
  let cancelled = false;
  const cancel = (): void => {
    cancelled = true;
    subscription?.cancel();
  };
  async function* read(): AsyncGenerator<GroupChange, undefined> {
    if (cancelled || signal?.aborted) return;
    const source = (subscription = apartFromCall(subscribe));
    signal?.addEventListener('abort', cancel);
    try {
      for (let change = await source.next(); change; change = await source.next()) yield publicChange(change, parse);
    } finally {
      signal?.removeEventListener('abort', cancel);
      cancel();
    }
  }
  const changes = read();
  return {
    next: () => changes.next(),
    // A generator's own `return` would wait behind a `next` that is waiting for a change.
    return() {
      cancel();
      return changes.return(undefined);
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

function publicChange(change: Change, parse: ReferenceParser): GroupChange {
  const { viewId, members, state } = watchedState.decode(change.watchedState);
  const listed = members.map(({ id, address, labels }) =>
    publicMember({ id, address, labels: labelsFromWire(labels) }),
  );
  return { view: { id: viewId, members: listed }, state: state[0] ? decodeAny(state[0], parse) : null };
}
