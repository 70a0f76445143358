import { ClearingHouseServant } from './gen/bank.js';

export default class House extends ClearingHouseServant {
  deposit(amount: number): void {
    this.total += amount;
  }

  received(): number {
    return this.total;
  }
}
