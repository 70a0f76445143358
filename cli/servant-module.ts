import { statSync } from 'node:fs';
import { register } from 'node:module';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../orb/exceptions.js';
import { checkInterceptors, type Interceptors } from '../orb/object/interceptors.js';
import { Servant } from '../orb/object/servant.js';
import { checkLayers, type OwnLayers } from '../runtime/gcs/layers/catalogue.js';

/** What a user's TypeScript or JavaScript file exports as its default. */
export async function loadDefault(file: string): Promise<unknown> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error(`there is no file ${file}`);
  const exported = await load(file).catch((error: unknown) => {
    throw new Error(`cannot load ${file}: ${messageOf(error)}${hintFor(error)}`, { cause: error });
  });
  // A file that was compiled to CommonJS has its default export one level down.
  return defaultOf(defaultOf(exported)) ?? defaultOf(exported);
}

/** An instance of the class that the file exports as its default. */
export async function loadServant(file: string): Promise<Servant<unknown>> {
  const Implementation = await loadDefault(file);
  if (typeof Implementation !== 'function') throw new Error(`${file} must export a servant class as its default`);
  let servant: unknown;
  try {
    servant = Reflect.construct(Implementation, []);
  } catch (error) {
    throw new Error(`cannot construct the default export of ${file}: ${messageOf(error)}`, { cause: error });
  }
  if (servant instanceof Servant) return servant;
  throw new Error(`the default export of ${file} must extend a generated servant class, such as DirectoryServant`);
}

/** What a file that `loadServant` has loaded exports as `interceptors` and `layers`. */
export async function loadExtensions(file: string): Promise<{ interceptors: Interceptors; layers: OwnLayers }> {
  const exported: unknown = await import(pathToFileURL(file).href);
  const named = (name: string): unknown =>
    Reflect.get(Object(exported), name) ?? Reflect.get(Object(defaultOf(exported)), name) ?? {};
  const [interceptors, layers] = [named('interceptors'), named('layers')];
  checkInterceptors(interceptors);
  checkLayers(layers);
  return { interceptors, layers };
}

async function load(file: string): Promise<unknown> {
  // Once there are hooks, every import goes through their thread, which makes the runtime much slower to load.
  await Promise.all([import('../init/start.js'), import('../gateway/gateway.js')]);
  // Ours go first, so that they run inside those of tsx.
  register('./module-hooks.js', import.meta.url);
  // A JavaScript servant needs tsx too, since the generated files that it imports are TypeScript.
  (await import('tsx/esm/api')).register();
  return import(pathToFileURL(file).href);
}

function defaultOf(exported: unknown): unknown {
  return typeof exported === 'object' && exported !== null && 'default' in exported ? exported.default : undefined;
}

function hintFor(error: unknown): string {
  return /^Cannot find module '[^']*[\\/]gen[\\/]/.test(messageOf(error)) ? '; has `objectgroup idl` been run?' : '';
}
