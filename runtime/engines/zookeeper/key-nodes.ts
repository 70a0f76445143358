// A key is two nodes: KEY holds "VERSION\nVALUE", and beside it an empty KEY@VERSION is what transactions test.
// ZooKeeper's own version cannot serve, because it starts again from 0 when a node is deleted and created again.
import { systemRandomness } from '../../../orb/environment/system-environment.js';
import type { TransactionStep, Versioned } from '../coordination-store.js';
import { fromSegment, toSegment } from '../segment.js';
import type { Mode, NodeOperation } from './connection.js';

export function decodeKey(data: Buffer): Versioned {
  const end = data.indexOf('\n');
  return { version: data.toString('utf8', 0, end), value: data.toString('utf8', end + 1) };
}

export function keysAmong(children: readonly string[]): string[] {
  return children.filter((child) => !child.includes('@')).map(fromSegment);
}

export function operationsFor(
  path: string,
  step: Pick<TransactionStep, 'version' | 'write'>,
  mode?: Mode,
): NodeOperation[] {
  const { version, write } = step;
  const marker = (of: string): string => `${path}@${toSegment(of)}`;
  if (typeof write === 'string') {
    const next = systemRandomness.id();
    const data = Buffer.from(`${next}\n${write}`);
    const mark: NodeOperation = { kind: 'create', path: marker(next), mode };
    if (version === undefined) return [{ kind: 'create', path, data, mode }, mark];
    return [{ kind: 'delete', path: marker(version) }, { kind: 'write', path, data }, mark];
  }
  // Only a creation can test that a node is absent.
  if (version === undefined)
    return [
      { kind: 'create', path },
      { kind: 'delete', path },
    ];
  if (write === undefined) return [{ kind: 'check', path: marker(version) }];
  return [
    { kind: 'delete', path: marker(version) },
    { kind: 'delete', path },
  ];
}
