import { Command, InvalidArgumentError, Option } from 'commander';
import type { JoinOptions } from '../runtime/policy/join-options.js';
import type { GroupPolicy } from '../runtime/policy/policy.js';
import {
  connect,
  majorityOption,
  remain,
  withMemberFlags,
  withNamingFlags,
  type ConnectionFlags,
} from './connection.js';
import { loadExtensions, loadServant } from './servant-module.js';

export function serveCommand(): Command {
  const command = new Command('serve')
    .summary('host a servant as one member of a group')
    .description(
      'Host a servant as one member of a named group, which it creates or joins. SIGINT and SIGTERM make it leave.',
    )
    .argument('<MODULE>', 'a TypeScript or JavaScript file whose default export is a servant class')
    .requiredOption('--name <NAME>', "the group's name in the naming service")
    .addOption(
      new Option(
        '--toolkit <NAME>',
        'who orders the calls, if this creates the group: the oldest member, or ZooKeeper',
      ).choices(['direct', 'groupz']),
    )
    .addOption(
      new Option(
        '--replication <STYLE>',
        'who runs the calls, if this creates the group: every member, or only the oldest',
      ).choices(['active', 'coordinator-cohort']),
    )
    .option('--services [JSON]', 'give the group services, if this creates it; such as {"voteOn":["state"]}', json)
    .option('--source <NAME>', 'the group that this one depends on, if this creates it; needs --services')
    .option('--site <NAME>', "this process's site, if not the host of its address (env: OBJECTGROUP_SITE)")
    .option(
      '--attributes <JSON>',
      'the attributes that the group must have, such as {"version":2}; needs services',
      json,
    )
    .addOption(majorityOption('the group'))
    .option('--sticky', 'keep members that fail registered, if this creates the group')
    .option(
      '--activity <CRITERION>',
      'when the group serves, if this creates it: primary, partitionable, or JSON such as {"atLeast":3}',
      (text) => (text.startsWith('{') ? json(text) : text),
    )
    .option('--member-name <NAME>', 'what the others know this member by, also after a restart')
    .option(
      '--stack <STACK>',
      'the protocol, if this creates the group: total, causal, fifo, or layers such as TOTAL:MBRSHIP:FRAG:COM',
    );
  return withNamingFlags(withMemberFlags(command, '127.0.0.1:0'))
    .addHelpText('after', '\nExample:\n  objectgroup serve phone-book.ts --name directory')
    .action(async (module: string, flags: ConnectionFlags & GroupPolicy & JoinOptions & { readonly name: string }) => {
      const servant = await loadServant(module);
      const composition = await connect({ ...flags, ...(await loadExtensions(module)) });
      const options = {
        toolkit: flags.toolkit,
        stack: flags.stack,
        replication: flags.replication,
        services: flags.services,
        source: flags.source,
        attributes: flags.attributes,
        majorityOf: flags.majorityOf,
        sticky: flags.sticky,
        activity: flags.activity,
        memberName: flags.memberName,
        dataDir: flags.data,
      };
      await remain(composition, composition.naming.serve(flags.name, servant, options), flags.name);
    });
}

function json(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new InvalidArgumentError(
      'It must be JSON, with names in double quotes; in a shell, put it in single quotes.',
    );
  }
}
