import { Command } from 'commander';
import type { Composition } from '../init/compose.js';
import type { GroupStatus } from '../runtime/admin/group-status.js';
import { connect, withNamingFlags, type ConnectionFlags } from './connection.js';
import { fromNaming, waitingTime } from './group-argument.js';
import { figure } from './status-text.js';
import { describe, exit, sayJson, sayLines, table } from './terminal.js';

interface LsFlags extends ConnectionFlags {
  readonly json?: true;
  readonly timeout: number;
}

type Entry = { readonly name: string } & (GroupStatus | { readonly health: 'unknown'; readonly troubles: string[] });

const GROUPS_AT_ONCE = 128;
const WINDOW_MS = 500;

export function lsCommand(): Command {
  const command = new Command('ls')
    .summary('list the named groups')
    .description('List every named group, with its health, its view and its load.')
    .argument('[CONTEXT]', 'list only the names within this context')
    .option('--json', 'print an array, with all that `status --json` gives for each group')
    .option('--timeout <MS>', 'how long to wait for each answer', waitingTime, 3000);
  return withNamingFlags(command)
    .addHelpText('after', '\nExample:\n  objectgroup ls')
    .action(async (context: string | undefined, flags: LsFlags) => {
      const parts = await connect(flags);
      const entries = await look(parts, await namesIn(parts, context ?? '', flags.timeout), flags.timeout);
      if (flags.json) sayJson(entries);
      else sayLines(entries.length > 0 ? tabulate(entries) : ['no group has a name']);
      await exit(0);
    });
}

async function namesIn(parts: Composition, context: string, timeoutMs: number): Promise<string[]> {
  const found: string[][] = [];
  for (const { name, type } of await fromNaming(parts.naming.list(context), timeoutMs)) {
    const path = context === '' ? name : `${context}/${name}`;
    found.push(type === 'object' ? [path] : await namesIn(parts, path, timeoutMs));
  }
  return found.flat();
}

async function look({ naming, inspector }: Composition, names: string[], timeoutMs: number): Promise<Entry[]> {
  const entries: Entry[] = [];
  const waiting = names.entries();
  const work = async (): Promise<void> => {
    for (const [index, name] of waiting) {
      try {
        const group = await fromNaming(naming.resolve(name), timeoutMs);
        entries[index] = { name, ...(await inspector.status(group, { timeoutMs, windowMs: WINDOW_MS })) };
      } catch (error) {
        entries[index] = { name, health: 'unknown', troubles: [describe(error)] };
      }
    }
  };
  await Promise.all(Array.from({ length: GROUPS_AT_ONCE }, work));
  return entries;
}

function tabulate(entries: readonly Entry[]): string[] {
  const rows = entries.map((entry) => {
    if (entry.health === 'unknown') return [entry.name, '-', entry.health, '-', '-', '-', '-', '-', ...entry.troubles];
    const { name, health, view, members, callsPerSecond, readsPerSecond } = entry;
    const inView = members.filter(({ rank }) => rank !== null);
    return [
      name,
      entry.interface,
      health,
      String(view?.id ?? '-'),
      `${inView.filter(({ state }) => state === 'serving').length}/${inView.length}`,
      `${figure(Math.max(0, ...inView.map(({ lagMs }) => lagMs ?? 0)))} ms`,
      figure(callsPerSecond),
      figure(readsPerSecond),
      members.map(({ address, state }) => (state === 'serving' ? address : `${address} (${state})`)).join(', '),
    ];
  });
  return table([['NAME', 'INTERFACE', 'HEALTH', 'VIEW', 'SERVING', 'LAG', 'CALLS/S', 'READS/S', 'MEMBERS'], ...rows]);
}
