import { Command, InvalidArgumentError } from 'commander';
import { ALL, MAJORITY, ONE, type CallStyle, type Dissent } from '../orb/object/call-options.js';
import type { Reply } from '../orb/object/reference.js';
import { connect, milliseconds, withNamingFlags, type ConnectionFlags } from './connection.js';
import { describe, oneLine } from './terminal.js';

interface CallFlags extends ConnectionFlags {
  readonly style: CallStyle;
  readonly collect?: true;
  readonly vote?: true;
  readonly rank?: number;
  readonly timeout: number;
}

export function callCommand(): Command {
  const command = new Command('call')
    .summary('call an operation of a group')
    .description(
      'Call an operation of a named group, and print the result as JSON. The group itself says what it takes.',
    )
    .argument('<NAME>', "the group's name")
    .argument('<OPERATION>', 'an operation, or _get_x or _set_x for an attribute x')
    .argument('[ARG...]', 'strings, numbers and enums as they are; JSON for the rest')
    .option('--style <STYLE>', 'how many replies to wait for: all, majority, one or a number', parseStyle, ONE)
    .option('--collect', "print each member's own reply")
    .option('--vote', 'print the reply that a majority agree on, and any other on standard error')
    .option('--rank <N>', 'the member that serves a readonly operation', parseRank)
    .option('--timeout <MS>', 'the deadline', milliseconds, 10_000);
  return withNamingFlags(command)
    .addHelpText(
      'after',
      `
Examples:
  objectgroup call directory install "J. Smith" 555-0100
  objectgroup call directory lookup "J. Smith" --style all --collect
  objectgroup call directory install -- -dash value     (after --, nothing is an option)`,
    )
    .action(call);
}

function parseStyle(text: string): CallStyle {
  const named = ([ALL, MAJORITY, ONE] as const).find((style) => style === text.toLowerCase());
  if (named ?? /^[1-9]\d*$/.test(text)) return named ?? Number(text);
  throw new InvalidArgumentError('It must be all, majority, one or a number from 1.');
}

function parseRank(text: string): number {
  if (/^\d+$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number from 0.');
}

async function call(name: string, operationName: string, words: string[], flags: CallFlags): Promise<void> {
  const [{ GroupTarget }, { argumentsFromText }, { toJson }] = await Promise.all([
    import('../orb/client/group-target.js'),
    import('../orb/marshal/from-text.js'),
    import('../orb/marshal/to-json.js'),
  ]);
  const { orb, naming } = await connect(flags);
  try {
    const onDissent = ({ reply }: Dissent): void =>
      console.error(oneLine(`objectgroup: dissent: ${JSON.stringify(toJson(withReasonAsText(reply)))}`));
    const options = { style: flags.style, timeoutMs: flags.timeout, member: flags.rank, vote: flags.vote, onDissent };
    const target = GroupTarget.of((await naming.resolve(name)).$with(options));
    const type = await target.client.describe(flags.timeout);
    const operation = type.operations.get(operationName);
    if (!operation) {
      const known = [...type.operations.keys()].join(', ');
      throw new Error(`${type.name} has no operation ${JSON.stringify(operationName)}; it has: ${known}`);
    }
    const values = argumentsFromText(operation, words, target.parse);
    const result = await target.invoke(operation, values, options, flags.collect ?? false);
    const printable = flags.collect && Array.isArray(result) ? result.map(withReasonAsText) : result;
    if (printable !== undefined) console.log(oneLine(JSON.stringify(toJson(printable))));
  } finally {
    await orb.shutdown();
  }
}

function withReasonAsText(reply: Reply<unknown>): object {
  return reply.status === 'rejected' ? { ...reply, reason: describe(reply.reason) } : reply;
}
