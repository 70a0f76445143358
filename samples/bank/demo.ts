import assert from 'node:assert/strict';
import { ALL } from 'objectgroup';
import type { Stage } from '../stage.js';
import { Bank, ClearingHouse, INSUFFICIENT_FUNDS } from './gen/bank.js';

const BRANCH = new URL('branch.ts', import.meta.url);
const HOUSE = new URL('clearing-house.ts', import.meta.url);
const ACCOUNTS = ['ada', 'ben', 'cai', 'dov'];
const OPENING_BALANCE = 100_000;
const PAYMENTS = 50;

export default async function demo(stage: Stage): Promise<void> {
  stage.narrate('Starting a clearing house of two members, and a bank of one coordinator and two standbys.');
  const { naming } = await stage.open();
  await Promise.all(['X', 'Y'].map((label) => stage.serve(label, HOUSE, 'clearing')));
  const branches = [];
  for (const label of ['A', 'B', 'C'])
    branches.push(await stage.serve(label, BRANCH, 'bank', ['--replication', 'coordinator-cohort']));
  const bank = await naming.resolve('bank', Bank);
  const house = await naming.resolve('clearing', ClearingHouse);
  for (const account of ACCOUNTS) await bank.open(account, OPENING_BALANCE);
  await assert.rejects(bank.pay('ada', OPENING_BALANCE + 1, house), INSUFFICIENT_FUNDS);

  const receipts: string[] = [];
  let paid = 0;
  for (const coordinator of branches.slice(0, 2)) {
    await coordinator.says(/coordinator/);
    stage.narrate(`Paying the clearing house, and killing the coordinator, ${coordinator.label}, with SIGKILL midway.`);
    const midway = receipts.length + PAYMENTS * 2;
    const payer = async (account: string): Promise<void> => {
      for (let amount = 1; amount <= PAYMENTS; amount++) {
        if (receipts.push(await bank.pay(account, amount, house)) === midway) await coordinator.kill();
        paid += amount;
      }
    };
    await Promise.all(ACCOUNTS.map(payer));

    assert.equal(await house.received(), paid, 'the clearing house has not received what was paid');
    const kept: string[] = [];
    let held = 0;
    for (const account of ACCOUNTS) {
      const balance = await bank.balance(account);
      for (const reply of await bank.$collect(ALL).balance(account))
        assert.equal(reply.status === 'fulfilled' && reply.value, balance, 'the members of the bank differ');
      held += balance;
      kept.push(...(await bank.receipts(account)));
    }
    assert.equal(held + paid, ACCOUNTS.length * OPENING_BALANCE, 'money was lost or made');
    assert.deepEqual(kept.sort(), receipts.toSorted(), 'the bank has other receipts than it gave out');
    stage.report(`the bank holds ${held} and the clearing house ${paid}: ${held + paid} in all, as at the start`);
    stage.report(`the bank has exactly the ${receipts.length} random receipt numbers that it gave out`);
  }
}
