import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import type { Composition } from '../init/compose.js';
import type { Reference } from '../orb/object/reference.js';
import { formatAddress, parseAddress } from '../orb/wire/address.js';
import { connect, withNamingFlags, type ConnectionFlags } from './connection.js';
import { findGroup, GROUP_ARGUMENT, waitingTime } from './group-argument.js';
import { statusLines } from './status-text.js';
import { describe, exit, sayJson, sayLines } from './terminal.js';

interface StatusFlags extends ConnectionFlags {
  readonly json?: true;
  readonly watch?: true;
  readonly member?: string;
  readonly timeout: number;
}

const WINDOW_MS = 500;
const FRAME_MS = 1000;
const CLEAR_SCREEN = '\u001b[H\u001b[J';

export function statusCommand(): Command {
  const command = new Command('status')
    .summary("show a group's members, and what is wrong with any")
    .description("Show a group's view, and each member's state, lag and load. Exits with 1 if no member serves.")
    .argument('[NAME]', GROUP_ARGUMENT)
    .option('--watch', 'show it again every second, until interrupted')
    .option('--member <HOST:PORT>', 'find the group through one of its processes, when naming or the engine is down')
    .option('--json', 'print an object; with --watch, one a line')
    .option('--timeout <MS>', 'how long to wait for each answer', waitingTime, 3000);
  return withNamingFlags(command)
    .addHelpText('after', '\nExamples:\n  objectgroup status directory --watch\n  objectgroup status')
    .action(async (name: string | undefined, flags: StatusFlags) => {
      const parts = await connect(flags.member === undefined ? flags : { ...flags, naming: '', engine: '' });
      const group = await find(parts, name, flags);
      if (flags.watch) return watch(parts, name, group, flags);
      return exit((await show(parts, name, group, flags)) ? 0 : 1);
    });
}

async function find(parts: Composition, name: string | undefined, flags: StatusFlags): Promise<Reference> {
  if (flags.member === undefined) return findGroup(parts, name, flags.timeout);
  if (name === undefined) throw new Error('--member needs the NAME of a group');
  return parts.inspector.find(name, formatAddress(parseAddress(flags.member, '--member')), flags.timeout);
}

/** Returns whether the group serves. */
async function show(
  { inspector }: Composition,
  name: string | undefined,
  group: Reference,
  { timeout, json, watch }: StatusFlags,
  troubles: Promise<string[]> = Promise.resolve([]),
): Promise<boolean> {
  const seen = await inspector.status(group, { timeoutMs: timeout, windowMs: WINDOW_MS });
  const unresolved = await troubles;
  const status = { ...seen, troubles: seen.troubles.length > 0 ? seen.troubles : unresolved };
  if (json) {
    sayJson({ name: name ?? null, ...status });
  } else {
    if (watch) process.stdout.write(process.stdout.isTTY ? CLEAR_SCREEN : `\n${new Date().toISOString()}\n`);
    sayLines(statusLines(name ?? 'the naming service', status));
  }
  return status.health === 'healthy' || status.health === 'degraded';
}

/**
 * Shows the status repeatedly. It follows the name to a new group, and uses the last known members if resolving fails.
 */
async function watch(
  parts: Composition,
  name: string | undefined,
  first: Reference,
  flags: StatusFlags,
): Promise<void> {
  // A reader that has gone, such as `head`, ends the watch.
  process.stdout.once('error', () => process.exit(0));
  for (let group = first; ;) {
    const frame = sleep(FRAME_MS);
    const troubles = find(parts, name, flags).then(
      (found) => {
        group = found;
        return [];
      },
      (error: unknown) => [describe(error)],
    );
    await show(parts, name, group, flags, troubles);
    await frame;
  }
}
