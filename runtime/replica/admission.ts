import { withTimeout } from '../../orb/async/waiting.js';
import { messageOf } from '../../orb/exceptions.js';
import type { Member } from '../../orb/object/view.js';
import type { ReplicaHost } from './extension.js';

/** Well within the joiner's own timeout. */
const ADMIT_TIMEOUT_MS = 10_000;
const MAX_REASON_LENGTH = 4096;

/** Calls the servant's `$admit`. Resolves with the reason to deny the joiner, unless `$admit` returns true in time. */
export async function admission(
  { environment: { clock, logger }, group, servant }: Pick<ReplicaHost, 'environment' | 'group' | 'servant'>,
  joiner: Member,
): Promise<string | undefined> {
  const late = (): string => `$admit did not decide in ${ADMIT_TIMEOUT_MS} ms`;
  let verdict: unknown;
  try {
    const asked = Promise.resolve(servant.$admit?.(joiner));
    verdict = await withTimeout<unknown>(clock, ADMIT_TIMEOUT_MS, asked, late);
  } catch (error) {
    logger.warn({ event: 'servant.admit-threw', group: group.name, err: error }, "a servant's $admit threw");
    verdict = `$admit threw: ${messageOf(error)}`;
  }
  if (verdict === true) return undefined;
  if (verdict === false) return 'the group denied it';
  const reason = typeof verdict === 'string' ? verdict : '$admit must return true, false or a reason';
  return `the group denied it: ${reason.slice(0, MAX_REASON_LENGTH)}`;
}
