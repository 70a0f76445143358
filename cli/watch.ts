import { inspect } from 'node:util';
import { Command } from 'commander';
import { DEFAULT_TIMEOUT_MS } from '../orb/object/call-options.js';
import type { GroupChange } from '../orb/object/view.js';
import { connect, withNamingFlags, type ConnectionFlags } from './connection.js';
import { findGroup, GROUP_ARGUMENT, waitingTime } from './group-argument.js';
import { exit, say, sayJson } from './terminal.js';

interface WatchFlags extends ConnectionFlags {
  readonly json?: true;
  readonly timeout: number;
}

export function watchCommand(): Command {
  const command = new Command('watch')
    .summary("print a group's view and state value at each change")
    .description("Print a group's view and state value, and again at each change, until the group is destroyed.")
    .argument('[NAME]', GROUP_ARGUMENT)
    .option('--json', 'print an object a line')
    .option('--timeout <MS>', 'how long to go on while no member serves', waitingTime, DEFAULT_TIMEOUT_MS);
  return withNamingFlags(command)
    .addHelpText('after', '\nExample:\n  objectgroup watch directory')
    .action(async (name: string | undefined, flags: WatchFlags) => {
      const { toJson } = await import('../orb/marshal/to-json.js');
      const group = await findGroup(await connect(flags), name, flags.timeout);
      // A reader that has gone, such as `head`, ends the watch.
      process.stdout.once('error', () => process.exit(0));
      for await (const change of group.$watch({ timeoutMs: flags.timeout })) {
        if (flags.json) sayJson({ view: change.view, state: toJson(change.state) });
        else say(lineOf(change));
      }
      return exit(0);
    });
}

function lineOf({ view, state }: GroupChange): string {
  const members = view.members.map(({ address, name }) => (name === undefined ? address : `${name}@${address}`));
  const value = state === null ? '' : `; state ${inspect(state, { depth: null, breakLength: Infinity })}`;
  return `view ${view.id}: ${members.join(' ') || 'no members'}${value}`;
}
