import { createHash } from 'node:crypto';
import { member, Status } from '../../orb/calls/protocol.js';
import type { Clock } from '../../orb/environment.js';
import { MARSHAL, messageOf } from '../../orb/exceptions.js';
import { count, list, message, text, type Decoded } from '../../orb/link/message.js';
import type { Servant } from '../../orb/servant.js';
import { encodeAny } from '../../orb/types/any.js';
import { fingerprint } from '../../orb/types/fingerprint.js';
import { stateElements } from '../../orb/types/stateful-servant.js';
import { within } from '../../orb/waiting.js';
import type { Work } from './batch-runs.js';
import { refusal, type Answer } from './dispatcher.js';
import type { Executor } from './executor.js';
import { itemsOf } from './state-stream.js';

/** The built-in operation that has every member digest its state, at one point in the order. */
export const DIGEST = '$digest';
/** No call runs meanwhile, so no caller may ask for more. */
export const MAX_DIGEST_MS = 600_000;
const PULSE_MS = 1000;

export const digestRequest = message({ limitMs: [1, count] });
export const digestReply = message({
  member: [1, text],
  viewId: [2, count],
  members: [3, list(member)],
  position: [4, count],
  /** Of the items, in whatever order. Empty if there is a `failure`. */
  digest: [5, text],
  /** Of the items in the order that they came. */
  sequence: [6, text],
  items: [7, count],
  failure: [8, text],
});
export type DigestReply = Decoded<typeof digestReply>;
type Digest = Pick<DigestReply, 'digest' | 'sequence' | 'items' | 'failure'>;

export async function answerDigest({ setting, scene, position }: Work, body: Uint8Array): Promise<Answer> {
  let limitMs: number;
  try {
    limitMs = Math.min(digestRequest.decode(body).limitMs, MAX_DIGEST_MS);
  } catch (error) {
    return refusal(new MARSHAL(`the arguments of ${DIGEST} cannot be read: ${messageOf(error)}`));
  }
  const digest = await digestWithin(setting.environment.clock, limitMs, setting.executor, setting.servant);
  const { id: viewId, members } = scene.view;
  const reply = { member: scene.self.id, viewId, members, position, ...digest };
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
    const digest = await within(clock, Math.min(PULSE_MS, limitMs), work, () => undefined);
    if (digest) return digest;
    // This wait has a deadline of its own, so it must not be taken for a stall.
    await executor.breathe();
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
    // It throws for whatever could not go to a joiner.
    encodeAny(item);
    for (const element of elementsOf(item)) {
      const print = fingerprint(element);
      sequence.update(print);
      // A sum takes no notice of order, and unlike XOR does not let two equal items cancel out.
      sum += BigInt(`0x${print.toString('hex')}`);
      items++;
    }
    const pause = executor.breathe();
    if (pause) await pause;
  }
  const digest = BigInt.asUintN(256, sum).toString(16).padStart(64, '0');
  return { digest, sequence: sequence.digest('hex'), items, failure: '' };
}

function failed(failure: string): Digest {
  return { digest: '', sequence: '', items: 0, failure };
}
