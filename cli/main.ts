#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { NAMING_LABEL } from '../naming/naming-services.js';
import { notRunningText } from '../orb/exceptions.js';
import { callCommand } from './call.js';
import { expelCommand } from './expel.js';
import { idlCommand } from './idl.js';
import { lsCommand } from './ls.js';
import { namingCommand } from './naming.js';
import { rescueCommand } from './rescue.js';
import { serveCommand } from './serve.js';
import { statusCommand } from './status.js';
import { describe, exit, oneLine } from './terminal.js';
import { unbindCommand } from './unbind.js';
import { unregisterCommand } from './unregister.js';
import { verifyCommand } from './verify.js';
import { watchCommand } from './watch.js';

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
  version: string;
};

const program = new Command('objectgroup')
  .description('Call several replicas of a TypeScript class as one object that does not go down.')
  .version(version)
  .addHelpText(
    'after',
    `
A first group, each line in a terminal of its own:
  objectgroup idl directory.idl -o gen
  objectgroup naming
  objectgroup serve phone-book.ts --name directory     (as many times as you want replicas)
  objectgroup call directory install "J. Smith" 555-0100`,
  );
for (const command of [idlCommand(), namingCommand(), serveCommand(), callCommand(), rescueCommand(), unbindCommand()])
  program.addCommand(command);
for (const command of [
  lsCommand(),
  statusCommand(),
  verifyCommand(),
  expelCommand(),
  unregisterCommand(),
  watchCommand(),
])
  program.addCommand(command);

// A reader that has gone, such as `head`, must not take a member down with it.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

try {
  await program.parseAsync();
} catch (error) {
  const text = describe(error);
  const hint = text.includes(notRunningText(NAMING_LABEL)) ? '; `objectgroup naming` starts one' : '';
  console.error(`objectgroup: ${oneLine(text)}${hint}`);
  await exit(1);
}
