import { existsSync } from 'node:fs';
import { Command } from 'commander';
import type { Composition } from '../init/compose.js';
import type { RescuePlan } from '../runtime/admin/rescue.js';
import type { ViewReport } from '../runtime/member/view-report.js';
import { connect, withNamingFlags, type ConnectionFlags } from './connection.js';
import { exit, say } from './terminal.js';

interface RescueFlags extends ConnectionFlags {
  readonly namingService?: true;
  readonly yes?: true;
}

export function rescueCommand(): Command {
  const command = new Command('rescue')
    .summary('restart a group that has lost its majority for good')
    .description(
      'Make a group go on from its best survivor, without members that are gone for good. ' +
        'It says what may be lost, and changes nothing without --yes.',
    )
    .argument('[NAME]', 'the group; its survivors must be running')
    .option('--naming-service', 'rescue the naming service itself')
    .option('--data <DIR>', 'rescue from this data folder alone, whose member is stopped')
    .option('--yes', 'the missing members are stopped and will stay so; accept the loss');
  return withNamingFlags(command)
    .addHelpText('after', '\nExample:\n  objectgroup rescue directory\n  objectgroup rescue directory --yes')
    .action(async (name: string | undefined, flags: RescueFlags) => {
      if ([name, flags.namingService, flags.data].filter((given) => given !== undefined).length !== 1)
        throw new Error('rescue takes one of: a NAME, --naming-service, or --data DIR');
      const composition = await connect(flags);
      const confirmed = flags.yes ?? false;
      try {
        if (flags.data === undefined) await rescueGroup(composition, name, confirmed);
        else await rescueFolder(composition, flags.data, confirmed);
      } finally {
        await composition.orb.shutdown();
      }
      if (!confirmed) say('Nothing was changed. To go ahead, run this again with --yes.');
      await exit(confirmed ? 0 : 1);
    });
}

async function rescueGroup(composition: Composition, name: string | undefined, confirmed: boolean): Promise<void> {
  const label = name ?? 'the naming service';
  const group = name === undefined ? composition.namingService() : await composition.naming.resolve(name);
  const plan = await composition.operator.planRescue(group, label);
  for (const line of describePlan(label, plan)) say(line);
  if (!confirmed) return;
  await plan.carryOut();
  const { quorum, address } = plan.chosen;
  if (quorum)
    say(`${label} goes on from ${address}. It serves once it has more than half of its ${quorum.size} members.`);
  else say(`${label} is serving again.`);
}

function describePlan(name: string, { chosen, others, missing, lastViewId }: RescuePlan): string[] {
  const loss =
    chosen.self === ''
      ? `ALL STATE WILL BE LOST: ${name} would start anew at ${chosen.address}.`
      : `${name} would go on from ${chosen.address}. Lost: every call that the missing members ran after view ${chosen.viewId}` +
        (lastViewId > chosen.viewId
          ? `; they are known to have reached view ${lastViewId}.`
          : ', if they went on without it.');
  const survivors = [chosen, ...others];
  const describeMissing = (address: string): string =>
    survivors.some((survivor) => survivor.address === address) ? `the member that was at ${address} before` : address;
  return [
    ...survivors.map((survivor) => `survivor  ${survivor.address}: ${describeSurvivor(survivor)}`),
    ...missing.map((address) => `missing   ${describeMissing(address)}`),
    loss,
    'If a missing member is only out of reach, there will be two groups. Make sure that each is stopped.',
  ];
}

function describeSurvivor({ role, self, viewId, problem }: ViewReport): string {
  if (role === 'cut off') return `running, cut off in view ${viewId}`;
  if (role === 'serving') return `running, without a majority in view ${viewId}`;
  if (problem !== '') return `${problem}; it was in view ${viewId}, and rescue --data there shows what can be read`;
  return self === '' ? 'its data folder is empty' : `its data folder ends in view ${viewId}`;
}

async function rescueFolder({ features }: Composition, path: string, confirmed: boolean): Promise<void> {
  if (!existsSync(path)) throw new Error(`there is no data folder ${path}`);
  const folder = await features.openFolder(path);
  try {
    const { manifest, readable, damage } = await folder.examine();
    if (!readable) throw new Error(damage ?? `the data folder ${path} holds no group`);
    const calls = readable.time === 0 ? 'no call' : `the calls up to ${new Date(readable.time).toISOString()}`;
    if (damage) say(`${damage}. What follows the damage would be deleted.`);
    say(`${manifest.name} would go on from ${path}, which has ${calls}, and ends in view ${readable.viewId}.`);
    say('Lost: every later call, also if another folder has it. Make sure that no other member is serving.');
    if (!confirmed) return;
    await folder.markRescued(readable);
    say(`Within the hour, start a member with --data ${path}, and then the others.`);
  } finally {
    await folder.files.close();
  }
}
