import { readFileSync } from 'node:fs';
import type { ResolveHook } from 'node:module';

const OWN_PACKAGE = /^objectgroup(\/|$)/;
const MODULE_SYNTAX = /^\s*(import\s*[\w{*'"]|export\s*(\{|\*|\s\w))/m;

/**
 * Gives a servant the very copy of objectgroup that hosts it, since a second copy's classes would be strangers to the
 * first. There would be one if another version were installed beside the servant, or if tsx took the servant for
 * CommonJS, as it does wherever package.json lacks `"type": "module"`.
 */
export const resolve: ResolveHook = async (specifier, context, nextResolve) => {
  if (OWN_PACKAGE.test(specifier)) return nextResolve(specifier, { ...context, parentURL: import.meta.url });
  const resolved = await nextResolve(specifier, context);
  return isUsersModule(new URL(resolved.url)) ? { ...resolved, format: 'module' } : resolved;
};

function isUsersModule(url: URL): boolean {
  if (url.protocol !== 'file:' || url.pathname.includes('/node_modules/')) return false;
  return (
    url.pathname.endsWith('.ts') || (url.pathname.endsWith('.js') && MODULE_SYNTAX.test(readFileSync(url, 'utf8')))
  );
}
