import { openStore } from '../../../runtime/engines/drivers/open.js';
import { eventually } from './eventually.js';
import { FaultyProxy } from './faulty-proxy.js';

/** A coordinator that closes with the test. What it logs goes to `log`. */
export async function open(t, url: string, log: unknown[] = []) {
  const record = (fields, message) => log.push({ ...fields, message });
  const coordinator = await openStore(url, { debug: record, info: record, warn: record, error: record });
  t.teardown(() => coordinator.close());
  return coordinator;
}

/** Two coordinators under one prefix: the first reaches the server through the proxy, and the second directly. */
export async function openThroughProxy(t, cluster, query = '') {
  const [{ address }] = cluster.servers;
  const proxy = await FaultyProxy.before(address);
  t.teardown(() => proxy.close());
  const url = cluster.url(query);
  return { proxy, proxied: await open(t, url.replace(address, proxy.address)), direct: await open(t, url) };
}

export const create = (key: string, write = 'value', table = 't') => ({ table, key, version: undefined, write });

/** Reads a counter and writes it back one higher. False if another write came between. */
export async function increment(coordinator) {
  const now = await coordinator.get('t', 'counter');
  const write = String(Number(now?.value ?? 0) + 1);
  return coordinator.commit([{ table: 't', key: 'counter', version: now?.version, write }]);
}

export function keepAlive(coordinator, key = 'me') {
  const kept = { creations: 0 };
  coordinator.keepAlive('live', key, () => kept.creations++);
  return kept;
}

export function follow(coordinator, name = 'j') {
  const seen = { texts: [], positions: [], problems: [] };
  const journal = coordinator.journals.open(name, {
    onNode(position, data) {
      seen.positions.push(position);
      seen.texts.push(Buffer.from(data).toString());
    },
    onProblem: (reason) => seen.problems.push(reason),
  });
  const holds = (count) => eventually(`${count} nodes have come`, () => seen.texts.length >= count);
  return { ...seen, journal, holds, append: (text) => journal.append(Buffer.from(text)) };
}
