import { existsSync } from 'node:fs';
import { register } from 'node:module';
import { pathToFileURL } from 'node:url';
import { MOVED } from './renames.js';

/**
 * Gives a function that finds a top-level declaration of the build in `dist`, exported or not, by a location such as
 * `orb/protocol/client-messages#requests`. Call this before anything else imports that build.
 */
export function openInternals(dist: string) {
  const root = `${pathToFileURL(dist).href}/`;
  register('./internals-hook.js', import.meta.url, { data: root });
  return async (location: string) => {
    const [path, name] = location.split('#');
    const moved = MOVED[location] ?? (MOVED[path] && `${MOVED[path]}#${name}`);
    for (const candidate of moved ? [moved, location] : [location]) {
      const [file, identifier] = candidate.split('#');
      const url = new URL(`${file}.js`, root);
      if (!existsSync(url)) continue;
      const { $evaluate } = await import(url.href);
      if ($evaluate(`typeof ${identifier}`) !== 'undefined') return $evaluate(identifier);
    }
    throw new Error(`${location} is gone; if it has moved, say where to in test/compatibility/renames.ts`);
  };
}
