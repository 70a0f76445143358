import { readFileSync } from 'node:fs';
import type { ResolveHook } from 'node:module';

const OWN_PACKAGE = /^objectgroup(\/|$)/;
const MODULE_SYNTAX = /^\s*(import\s*[\w{*'"]|export\s*(\{|\*|\s\w))/m;

/**
 * Makes a servant import the copy of objectgroup that hosts it, because a second copy's classes fail `instanceof`. A
 * second copy would be loaded if another version were installed beside the servant, or if tsx treated the servant as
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
