import type { CoordinationStore, TransactionStep } from './coordination-store.js';

/** No such key is ever written, so no transaction that holds this step is applied. */
const IMPOSSIBLE: TransactionStep = { table: 'meta', key: 'never written', version: '1' };

/**
 * Rejects if the servers would refuse this write, and changes nothing. etcd checks its quota and the user's rights
 * before it compares versions. ZooKeeper checks each operation in turn, and the one that must fail comes last.
 */
export async function dryRun(coordinationStore: CoordinationStore, write: TransactionStep): Promise<void> {
  await coordinationStore.commit([write, IMPOSSIBLE]);
}
