import { Command } from 'commander';
import { TIMEOUT } from '../orb/exceptions.js';
import type { Verification } from '../runtime/admin/verification.js';
import { connect, withNamingFlags, type ConnectionFlags } from './connection.js';
import { findGroup, GROUP_ARGUMENT, waitingTime } from './group-argument.js';
import { figure } from './status-text.js';
import { exit, sayJson, sayLines, table } from './terminal.js';

interface VerifyFlags extends ConnectionFlags {
  readonly json?: true;
  readonly timeout: number;
}

const RESOLVE_MS = 10_000;

export function verifyCommand(): Command {
  const command = new Command('verify')
    .summary("check that a group's members have the same state")
    .description(
      'Compare digests of get_state, taken at one point in the order, and name any odd member. ' +
        'Calls wait while the members read their state. Exits with 1 unless all are equal.',
    )
    .argument('[NAME]', GROUP_ARGUMENT)
    .option('--json', 'print an object')
    .option('--timeout <MS>', 'how long a member may spend on get_state', waitingTime, 20_000);
  return withNamingFlags(command)
    .addHelpText('after', '\nExample:\n  objectgroup verify directory')
    .action(async (name: string | undefined, flags: VerifyFlags) => {
      const { verify } = await import('../runtime/admin/verification.js');
      const parts = await connect(flags);
      const result = await verify(await findGroup(parts, name, RESOLVE_MS), flags.timeout).catch((error: unknown) => {
        if (error instanceof TIMEOUT) error.message += '; `objectgroup status` shows which member is behind';
        throw error;
      });
      if (flags.json) sayJson({ name: name ?? null, ...result });
      else sayLines(verificationLines(name ?? 'the naming service', result));
      await parts.orb.shutdown();
      await exit(result.verdict === 'equal' ? 0 : 1);
    });
}

export function verificationLines(name: string, result: Verification): string[] {
  const rows = result.members.map(({ rank, address, digest, items, state, reason }) => [
    String(rank),
    address,
    digest?.slice(0, 16) ?? '-',
    items === null ? '-' : figure(items),
    reason === '' ? state : `${state}: ${reason}`,
  ]);
  return [
    `${name}, at position ${result.position} in view ${result.view}: ${conclusion(result)}`,
    '',
    ...table([['RANK', 'ADDRESS', 'DIGEST', 'ITEMS', 'RESULT'], ...rows]),
    ...(result.reordered ? ['', 'Some members gave the same items in another order, which is not counted.'] : []),
  ];
}

function conclusion({ verdict, majority, members }: Verification): string {
  const having = (wanted: string): string[] =>
    members.flatMap(({ state, address }) => (state === wanted ? address : []));
  if (verdict === 'incomplete') return `incomplete; there is no digest from ${having('failed').join(', ')}`;
  const agreeing = having('agrees').length;
  if (verdict === 'equal')
    return agreeing > 1 ? `all ${agreeing} members have the same state` : 'one member, so nothing to compare';
  if (majority === null) return 'DIVERGED; there is no majority, so the odd member cannot be told';
  const odd = having('odd');
  return `DIVERGED; ${odd.join(', ')} ${odd.length > 1 ? 'differ' : 'differs'} from the majority`;
}
