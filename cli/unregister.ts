import { Command } from 'commander';
import { connect, withNamingFlags, type ConnectionFlags } from './connection.js';
import { findGroup } from './group-argument.js';
import { exit, say } from './terminal.js';

const FIND_MS = 30_000;

export function unregisterCommand(): Command {
  const command = new Command('unregister')
    .summary('strike a member that is gone for good off a sticky group')
    .description('Strike an absent member off the register of a sticky group. `objectgroup status` lists the absent.')
    .argument('<NAME>', "the group's name or reference string")
    .argument('<MEMBER>', "the member's name or address");
  return withNamingFlags(command)
    .addHelpText('after', '\nExample:\n  objectgroup unregister tags lisbon')
    .action(async (name: string, member: string, flags: ConnectionFlags) => {
      const parts = await connect(flags);
      await parts.operator.unregister(await findGroup(parts, name, FIND_MS), member);
      say(`${member} is no longer registered.`);
      await parts.orb.shutdown();
      await exit(0);
    });
}
