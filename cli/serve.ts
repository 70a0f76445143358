import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Command } from 'commander';
import { messageOf } from '../orb/exceptions.js';
import { Servant } from '../orb/servant.js';
import { connect, remain, withMemberFlags, withNamingFlags, type ConnectionFlags } from './connection.js';

export function serveCommand(): Command {
  const command = new Command('serve')
    .summary('host a servant as one member of a group')
    .description(
      'Host a servant as one member of a named group, which it creates or joins. SIGINT and SIGTERM make it leave.',
    )
    .argument('<MODULE>', 'a TypeScript or JavaScript file whose default export is a servant class')
    .requiredOption('--name <NAME>', "the group's name in the naming service");
  return withNamingFlags(withMemberFlags(command, '127.0.0.1:0'))
    .addHelpText('after', '\nExample:\n  objectgroup serve phone-book.ts --name directory')
    .action(async (module: string, flags: ConnectionFlags & { readonly name: string }) => {
      const servant = await instantiate(module);
      const composition = await connect(flags);
      await remain(composition, composition.naming.serve(flags.name, servant), flags.name);
    });
}

async function instantiate(module: string): Promise<Servant<unknown>> {
  const path = resolve(module);
  if (!existsSync(path)) throw new Error(`there is no file ${module}`);
  const { default: Implementation } = await load(path).catch((error: unknown) => {
    throw new Error(`cannot load ${module}: ${messageOf(error)}`);
  });
  if (typeof Implementation !== 'function') throw new Error(`${module} must export a servant class as its default`);
  let servant: unknown;
  try {
    servant = Reflect.construct(Implementation, []);
  } catch (error) {
    throw new Error(`cannot construct the default export of ${module}: ${messageOf(error)}`, { cause: error });
  }
  if (servant instanceof Servant) return servant;
  throw new Error(
    `the default export of ${module} must extend a generated servant class, of the objectgroup that runs this command`,
  );
}

async function load(path: string): Promise<{ readonly default?: unknown }> {
  const url = pathToFileURL(path).href;
  // A JavaScript servant needs tsx too, since the generated files that it imports are TypeScript.
  const { register } = await import('tsx/esm/api');
  register();
  return (await import(url)) as { readonly default?: unknown };
}
