import { GroupTarget } from '../../orb/calls/group-target.js';
import { interpret } from '../../orb/calls/results.js';
import type { CallRecord } from '../checkers/history.js';
import { Ledger } from '../fixtures/gen/ledger.js';
import type { LedgerGroup } from './scene.js';
import type { Caller } from './workload.js';

/** A key is kept for ten minutes, on clocks that may run 5% fast. */
const KEPT_MS = 540_000;

/**
 * Plays a client of the gateway. It repeats each call under one idempotency key, through any process, both after a
 * failure and long after a success. The history shows all the tries as one call, so the checkers find a second run.
 */
export async function callWithKeys(group: LedgerGroup, callers: Caller[], phase: { active: boolean }) {
  const { scene } = group;
  const made: CallRecord[] = [];
  while (phase.active) {
    const earlier = made.filter(({ start }) => start > (group.history.since ?? 0));
    const old = scene.chance(0.6) ? scene.pick([earlier[0], scene.pick(earlier)]) : undefined;
    const key = old?.caller ?? `key${made.length}`;
    const record = old ?? { caller: key, item: `${key}#1`, start: scene.instant() };
    if (!old) for (const list of [made, group.history.calls]) list.push(record);
    const timeoutMs = Math.min(scene.pick([0.1, 1]) * scene.paceMs, 20_000);
    // A call that has timed out can still arrive, until its session expires.
    if (scene.instant() + timeoutMs + 330_000 < record.start + KEPT_MS)
      await repeat(group, scene.pick(callers), record, timeoutMs);
    else if (record.acknowledged) await reuse(group, scene.pick(callers), record, timeoutMs);
    await scene.scheduler.sleep(scene.between(0, 0.6) * scene.paceMs);
  }
}

async function repeat(group: LedgerGroup, caller: Caller, record: CallRecord, timeoutMs: number) {
  const { scene, history } = group;
  const { value, error } = await append(caller, record.caller, record.item, timeoutMs);
  scene.note(`  ${record.item} through ${caller.process.address}: ${value ?? error.message}`);
  if (error && !['TIMEOUT', 'TRANSIENT'].includes(error.name)) scene.problems.push(`${record.item}: ${error.stack}`);
  if (error || history !== group.history) return;
  if (!record.acknowledged) Object.assign(record, { acknowledged: true, value, end: scene.instant() });
  else if (value !== record.value) scene.problems.push(`keys last: ${record.item} gave ${record.value}, then ${value}`);
}

/** Another call under an old key is refused for as long as the key is kept, and runs once it has expired. */
async function reuse(group: LedgerGroup, caller: Caller, first: CallRecord, timeoutMs: number) {
  const { scene, history } = group;
  const name = `${first.caller}/${history.calls.length}`;
  const record: CallRecord = { caller: name, item: `${name}#1`, start: scene.instant() };
  history.calls.push(record);
  const { value, error } = await append(caller, first.caller, record.item, timeoutMs);
  scene.note(`  ${record.item} under an old key: ${value ?? error.message}`);
  Object.assign(record, { value, acknowledged: !error, completed: error?.completed, end: scene.instant() });
  const ageMs = record.end - first.start;
  if (!error && ageMs < KEPT_MS && history === group.history)
    scene.problems.push(`keys last: ${first.caller} expired after ${Math.round(ageMs)} ms`);
}

/** Only the gateway gives calls a key, so this goes to the route as the gateway does. */
function append({ ledger }: Caller, key: string, item: string, timeoutMs: number) {
  const { route, parse } = GroupTarget.of(ledger);
  const operation = Ledger.operations.get('append');
  return new Promise<{ value?: number; error?: Error }>((resolve) =>
    route.submit(
      { operation, body: operation.encodeArguments([item]), options: { timeoutMs }, chain: [], key },
      {
        failed: (error) => resolve({ error }),
        replied(replies) {
          const { value, reason } = interpret(operation, replies, false, parse);
          resolve({ value, error: reason });
        },
      },
    ),
  );
}
