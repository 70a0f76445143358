import { GroupTarget } from '../../orb/client/group-target.js';
import { interpret } from '../../orb/client/results.js';
import type { CallRecord } from '../checkers/history.js';
import { Ledger } from '../fixtures/gen/ledger.js';
import type { LedgerGroup } from '../support/simulation.js';
import type { Caller } from './workload.js';

/** A key is kept for ten minutes, on clocks that may run 5% fast. */
const KEPT_MS = 540_000;

/**
 * Plays a client of the gateway. It repeats each call under one idempotency key, through any process, both after a
 * failure and long after a success. The history shows all the tries as one call, so the checkers find a second run.
 */
export async function callWithKeys(group: LedgerGroup, callers: Caller[], phase: { active: boolean }) {
  const { sim } = group;
  const made: CallRecord[] = [];
  while (phase.active) {
    const earlier = made.filter(({ start }) => start > (group.history.since ?? 0));
    const old = sim.chance(0.6) ? sim.pick([earlier[0], sim.pick(earlier)]) : undefined;
    const key = old?.caller ?? `key${made.length}`;
    const record = old ?? { caller: key, item: `${key}#1`, start: sim.instant() };
    if (!old) for (const list of [made, group.history.calls]) list.push(record);
    const timeoutMs = Math.min(sim.pick([0.1, 1]) * sim.paceMs, 20_000);
    // A call that has timed out can still arrive, until its session expires.
    if (sim.instant() + timeoutMs + 330_000 < record.start + KEPT_MS)
      await repeat(group, sim.pick(callers), record, timeoutMs);
    else if (record.acknowledged) await reuse(group, sim.pick(callers), record, timeoutMs);
    await sim.scheduler.sleep(sim.between(0, 0.6) * sim.paceMs);
  }
}

async function repeat(group: LedgerGroup, caller: Caller, record: CallRecord, timeoutMs: number) {
  const { sim, history } = group;
  const { value, error } = await append(caller, record.caller, record.item, timeoutMs);
  sim.note(`  ${record.item} through ${caller.process.address}: ${value ?? error.message}`);
  if (error && !['TIMEOUT', 'TRANSIENT'].includes(error.name)) sim.problems.push(`${record.item}: ${error.stack}`);
  if (error || history !== group.history) return;
  if (!record.acknowledged) Object.assign(record, { acknowledged: true, value, end: sim.instant() });
  else if (value !== record.value) sim.problems.push(`keys last: ${record.item} gave ${record.value}, then ${value}`);
}

/** Another call under an old key is refused for as long as the key is kept, and runs once it has expired. */
async function reuse(group: LedgerGroup, caller: Caller, first: CallRecord, timeoutMs: number) {
  const { sim, history } = group;
  const name = `${first.caller}/${history.calls.length}`;
  const record: CallRecord = { caller: name, item: `${name}#1`, start: sim.instant() };
  history.calls.push(record);
  const { value, error } = await append(caller, first.caller, record.item, timeoutMs);
  sim.note(`  ${record.item} under an old key: ${value ?? error.message}`);
  Object.assign(record, { value, acknowledged: !error, completed: error?.completed, end: sim.instant() });
  const ageMs = record.end - first.start;
  if (!error && ageMs < KEPT_MS && history === group.history)
    sim.problems.push(`keys last: ${first.caller} expired after ${Math.round(ageMs)} ms`);
}

/** Only the gateway gives calls a key, so this submits to the GroupClient directly, as the gateway does. */
function append({ ledger }: Caller, key: string, item: string, timeoutMs: number) {
  const { client, parse } = GroupTarget.of(ledger);
  const operation = Ledger.operations.get('append');
  return new Promise<{ value?: number; error?: Error }>((resolve) =>
    client.submit(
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
