import { Command } from 'commander';
import { connect, withNamingFlags, type ConnectionFlags } from './connection.js';
import { findGroup, waitingTime } from './group-argument.js';
import { exit, say } from './terminal.js';

interface ExpelFlags extends ConnectionFlags {
  readonly reason?: string;
  readonly vote: boolean;
  readonly timeout: number;
}

export function expelCommand(): Command {
  const command = new Command('expel')
    .summary('put a member out of its group for good')
    .description(
      'Expel a member from a group whose policy has services. It does not join again by itself. ' +
        'Exits with 1 if the other members vote against it, or there is no outcome in time.',
    )
    .argument('<NAME>', "the group's name or reference string")
    .argument('<MEMBER>', "the member's rank, id, name or address")
    .option('--reason <TEXT>', 'what the member and the voters are told')
    .option('--no-vote', 'do without the vote that the policy asks for')
    .option('--timeout <MS>', 'how long to wait for the outcome', waitingTime, 30_000);
  return withNamingFlags(command)
    .addHelpText('after', '\nExample:\n  objectgroup expel settings 2 --reason "its disk is failing"')
    .action(async (name: string, member: string, flags: ExpelFlags) => {
      const { reason = '', timeout: timeoutMs } = flags;
      const parts = await connect(flags);
      const group = await findGroup(parts, name, timeoutMs);
      const verdict = await parts.operator.expel(group, { member, reason, unvoted: !flags.vote, timeoutMs });
      if (verdict.rejection !== '') throw new Error(`${verdict.member} stays: ${verdict.rejection}`);
      say(`${verdict.member} was expelled.`);
      await parts.orb.shutdown();
      await exit(0);
    });
}
