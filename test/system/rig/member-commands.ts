import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { RecordingLedger } from '../../fixtures/ledger-servant.js';

/** Where a test can hold a servant still: before `append` or `appendSlowly` appends, or halfway through `get_state`. */
export type Gate = 'append' | 'appendSlowly' | 'get_state';

class GatedLedger extends RecordingLedger {
  readonly gates = new Map<Gate, { passed: Promise<void>; open: () => void }>();
  heldAt: Gate | undefined;

  append(item: string, note?: string) {
    if (!this.gates.has('append')) return super.append(item, note);
    return this.#pass('append').then(() => super.append(item, note));
  }

  async appendSlowly(item: string) {
    await this.#pass('appendSlowly');
    return super.appendSlowly(item);
  }

  async *get_state() {
    let given = 0;
    for await (const item of super.get_state()) {
      if (given++ === this.entries.length >> 1) await this.#pass('get_state');
      yield item;
    }
  }

  async #pass(gate: Gate) {
    if (!this.gates.has(gate)) return;
    this.heldAt = gate;
    await this.gates.get(gate).passed;
    this.heldAt = undefined;
  }
}

/** What a process can be asked to do as a member of a group of ledgers. */
export function memberCommands({ naming, adapter }, write) {
  let ledger: GatedLedger;
  let membership;
  return {
    async serve(group, policy) {
      ledger = new GatedLedger({
        record: (event) => write({ kind: 'replica', group, event }),
        randomDelay: () => (Math.random() < 0.1 ? sleep(1) : nextTurn()),
      });
      membership = await naming.serve(group, ledger, policy);
    },
    leave: () => membership.leave(),
    status: () => ({ view: membership?.view, size: ledger?.entries.length, heldAt: ledger?.heldAt }),
    /** Whether a donor has marked the point in the order that this joiner's state will be as of. */
    sponsored: () => adapter.hosted.some(({ supervisor }) => supervisor.replica?.groupView),
    entries: () => ledger.entries,
    hold(gate: Gate) {
      let open;
      const passed = new Promise<void>((resolve) => (open = resolve));
      ledger.gates.set(gate, { passed, open });
    },
    release(gate: Gate) {
      ledger.gates.get(gate).open();
      ledger.gates.delete(gate);
    },
  };
}
