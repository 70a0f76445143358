import { createHash } from 'node:crypto';
import { withTimeout } from '../../orb/async/waiting.js';
import type { Clock } from '../../orb/environment/environment.js';
import { MARSHAL, messageOf } from '../../orb/exceptions.js';
import { encodeAny } from '../../orb/marshal/any.js';
import { fingerprint } from '../../orb/marshal/fingerprint.js';
import { stateElements } from '../../orb/marshal/stateful-servant.js';
import type { Servant } from '../../orb/object/servant.js';
import { member, Status } from '../../orb/protocol/client-messages.js';
import { DIGEST } from '../../orb/protocol/system-operations.js';
import { list, message, safeInt, text, type Decoded } from '../../orb/wire/message.js';
import type { BatchContext, SystemOperation } from './batch-runner.js';
import { refusal, type CallResult } from './call-result.js';
import type { Executor } from './executor.js';
import type { ReplicaHost } from './extension.js';
import { itemsOf } from './snapshot.js';

/** The longest time limit that a caller may ask for. No call runs while a member computes its digest. */
const MAX_DIGEST_MS = 600_000;
const PULSE_MS = 1000;

export const digestRequest = message({ limitMs: [1, safeInt] });
export const digestReply = message({
  member: [1, text],
  viewId: [2, safeInt],
  members: [3, list(member)],
  position: [4, safeInt],
  /** A hash of the items that ignores their order. Empty if there is a `failure`. */
  digest: [5, text],
  /** A hash of the items in the order that get_state gave them. */
  sequence: [6, text],
  items: [7, safeInt],
  failure: [8, text],
});
export type DigestReply = Decoded<typeof digestReply>;
type DigestDeps = Pick<ReplicaHost, 'environment' | 'executor' | 'servant'>;
type Digest = Pick<DigestReply, 'digest' | 'sequence' | 'items' | 'failure'>;

export function digestOperation(deps: DigestDeps): SystemOperation {
  return { run: (body, context) => (context.viewContext.isMember ? digestState(deps, body, context) : undefined) };
}

async function digestState(
  deps: DigestDeps,
  body: Uint8Array,
  { viewContext, position }: BatchContext,
): Promise<CallResult> {
  let limitMs: number;
  try {
    limitMs = Math.min(digestRequest.decode(body).limitMs, MAX_DIGEST_MS);
  } catch (error) {
    return refusal(new MARSHAL(`the arguments of ${DIGEST} cannot be read: ${messageOf(error)}`));
  }
  const digest = await digestWithin(deps.environment.clock, limitMs, deps.executor, deps.servant);
  const { id: viewId, members } = viewContext.view;
  const reply = { member: viewContext.self.id, viewId, members, position, ...digest };
  return { status: Status.returned, body: digestReply.encode(reply) };
}

async function digestWithin(
  clock: Clock,
  limitMs: number,
  executor: Executor,
  servant: Servant<unknown>,
): Promise<Digest> {
  const giveUpAt = clock.now() + limitMs;
  const abandon = new AbortController();
  const work = digestOf(servant, executor, abandon.signal).catch((error: unknown) =>
    failed(`get_state failed: ${messageOf(error).slice(0, 4096)}`),
  );
  while (clock.now() < giveUpAt && !executor.stopped) {
    const digest = await withTimeout(clock, Math.min(PULSE_MS, limitMs), work, () => undefined);
    if (digest) return digest;
    // This wait has a deadline of its own, so it reports progress to the stall detector.
    await executor.yieldIfDue();
  }
  abandon.abort();
  return failed(`get_state did not end in ${limitMs} ms`);
}

async function digestOf(servant: Servant<unknown>, executor: Executor, abandoned: AbortSignal): Promise<Digest> {
  const elementsOf = stateElements(servant);
  const sequence = createHash('sha256');
  let sum = 0n;
  let items = 0;
  for await (const item of await itemsOf(servant)) {
    if (abandoned.aborted) break;
    // This throws for any item that a state transfer could not send.
    encodeAny(item);
    for (const element of elementsOf(item)) {
      const print = fingerprint(element);
      sequence.update(print);
      // A sum ignores order, and unlike XOR does not let two equal items cancel out.
      sum += BigInt(`0x${print.toString('hex')}`);
      items++;
    }
    const pause = executor.yieldIfDue();
    if (pause) await pause;
  }
  const digest = BigInt.asUintN(256, sum).toString(16).padStart(64, '0');
  return { digest, sequence: sequence.digest('hex'), items, failure: '' };
}

function failed(failure: string): Digest {
  return { digest: '', sequence: '', items: 0, failure };
}
