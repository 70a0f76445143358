import { Command } from 'commander';
import { parseAddresses } from '../orb/wire/address.js';
import {
  connect,
  DEFAULT_NAMING,
  majorityOption,
  remain,
  withMemberFlags,
  withTlsFlags,
  withZoneFlag,
  type ConnectionFlags,
} from './connection.js';

export function namingCommand(): Command {
  const command = new Command('naming')
    .summary('run the naming service')
    .description('Run the naming service, which finds groups by name and follows their members.')
    .option('--join <HOST:PORT>', 'be another replica of the naming service at this address; several, with commas')
    .addOption(majorityOption('the naming service'));
  return withTlsFlags(withZoneFlag(withMemberFlags(command, DEFAULT_NAMING)))
    .addHelpText(
      'after',
      '\nExample:\n  objectgroup naming\n  objectgroup naming --listen 127.0.0.1:2810 --join 127.0.0.1:2809',
    )
    .action(async (flags: ConnectionFlags & { readonly join?: string; readonly majorityOf?: number }) => {
      const join = parseAddresses(flags.join ?? [], '--join');
      const composition = await connect({ ...flags, naming: '', engine: '' });
      await remain(
        composition,
        composition.hostNaming(join, { dataDir: flags.data, majorityOf: flags.majorityOf }),
        'the naming service',
      );
    });
}
