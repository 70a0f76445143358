import { inspect } from 'node:util';
import { BAD_PARAM } from '../../orb/exceptions.js';
import type { GroupPolicy } from './policy.js';

/** Checks the setting, and gives it. The naming service judges the name itself, at the first join. */
export function shortSource({ source, services }: GroupPolicy): string | undefined {
  const given: unknown = source;
  if (given === undefined) return undefined;
  if (typeof given !== 'string' || !/^\P{C}{1,1024}$/u.test(given))
    throw new BAD_PARAM(`source must be the name of a group, not ${inspect(given, { maxStringLength: 40 })}`);
  if (!services) throw new BAD_PARAM('a group hears of its source through protocols, so source needs services');
  return given;
}
