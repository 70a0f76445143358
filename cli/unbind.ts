import { Command } from 'commander';
import { connect, withNamingFlags, type ConnectionFlags } from './connection.js';
import { exit } from './terminal.js';

export function unbindCommand(): Command {
  const command = new Command('unbind')
    .summary("take away a group's name")
    .description('Take away a name, so that it can be given to another group. The group itself is not touched.')
    .argument('<NAME>', "a group's name, or an empty context");
  return withNamingFlags(command).action(async (name: string, flags: ConnectionFlags) => {
    const { naming, orb } = await connect(flags);
    await naming.unbind(name).finally(() => orb.shutdown());
    await exit(0);
  });
}
