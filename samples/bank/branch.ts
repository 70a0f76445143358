import { randomUUID } from 'node:crypto';
import { SystemException, type Updateable, type View } from 'objectgroup';
import { BankServant, INSUFFICIENT_FUNDS, type ClearingHouse } from './gen/bank.js';

type Account = { balance: number; receipts: string[] };
type Change = [account: string, amount: number, receipts: string[]];

export default class Branch extends BankServant<[string, Account]> implements Updateable<Change[]> {
  readonly #accounts = new Map<string, Account>();
  readonly #changes: Change[] = [];

  open(account: string, balance: number): void {
    this.#book([account, balance, []]);
  }

  async pay(account: string, amount: number, payee: ClearingHouse): Promise<string> {
    const balance = this.balance(account);
    if (balance < amount) throw new INSUFFICIENT_FUNDS({ balance });
    // Each member would draw another number. Only the coordinator runs this, and the standbys are told which it drew.
    const receipt = randomUUID();
    this.#book([account, -amount, [receipt]]);
    try {
      // If the coordinator dies here, its successor runs `pay` again. The same deposit is still made only once.
      await payee.deposit(amount);
    } catch (error) {
      // A deposit that may have been made stays booked, to be traced by its receipt.
      if (error instanceof SystemException && error.completed === 'no') this.#book([account, amount, []]);
      throw error;
    }
    return receipt;
  }

  balance(account: string): number {
    return this.#accounts.get(account)?.balance ?? 0;
  }

  receipts(account: string): string[] {
    return this.#accounts.get(account)?.receipts ?? [];
  }

  get_update(): Change[] {
    return this.#changes.splice(0);
  }

  set_update(changes: Change[]): void {
    for (const change of changes) this.#apply(change);
  }

  get_state(): Iterable<[string, Account]> {
    return this.#accounts;
  }

  async set_state(items: AsyncIterable<[string, Account]>): Promise<void> {
    this.#accounts.clear();
    for await (const [name, account] of items) this.#accounts.set(name, account);
  }

  view_change({ id, rank, members }: View): void {
    console.log(`view ${id}: ${rank === 0 ? 'coordinator' : 'standby'}, in a group of ${members.length}`);
  }

  #book(change: Change): void {
    this.#apply(change);
    this.#changes.push(change);
  }

  #apply([name, amount, receipts]: Change): void {
    const account = this.#accounts.get(name) ?? { balance: 0, receipts: [] };
    account.balance += amount;
    account.receipts.push(...receipts);
    this.#accounts.set(name, account);
  }
}
