import { withTimeout } from '../../orb/async/waiting.js';
import type { Environment } from '../../orb/environment/environment.js';
import { messageOf } from '../../orb/exceptions.js';
import type { Servant } from '../../orb/object/servant.js';
import type { Member } from '../../orb/object/view.js';

/** Well within a joiner's patience. */
const ADMIT_TIMEOUT_MS = 10_000;
const MAX_REASON_LENGTH = 4096;

/** Asks the servant about a joiner. Gives the reason to deny it, if there is one: only a clear yes in time grants. */
export async function admission(
  { clock, logger }: Environment,
  servant: Servant<unknown>,
  joiner: Member,
): Promise<string | undefined> {
  const late = (): string => `$admit did not decide in ${ADMIT_TIMEOUT_MS} ms`;
  let verdict: unknown;
  try {
    const asked = Promise.resolve(servant.$admit?.(joiner));
    verdict = await withTimeout<unknown>(clock, ADMIT_TIMEOUT_MS, asked, late);
  } catch (error) {
    logger.warn({ event: 'servant.admit-threw', err: error }, "a servant's $admit threw");
    verdict = `$admit threw: ${messageOf(error)}`;
  }
  if (verdict === true) return undefined;
  if (verdict === false) return 'the group denied it';
  const reason = typeof verdict === 'string' ? verdict : '$admit must return true, false or a reason';
  return `the group denied it: ${reason.slice(0, MAX_REASON_LENGTH)}`;
}
