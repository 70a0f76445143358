import { CONFLICTS, FEATURE_NAMES, REQUIREMENTS } from '../runtime/policy/conflicts.js';

/** Returns the manual's page on policies, with its two tables of feature rules rewritten from the rules in the source. */
export function withPolicyTables(page: string): string {
  const conflicts = replaceTable(page, 'Features that cannot be combined', table('cannot be combined with', CONFLICTS));
  return replaceTable(conflicts, 'Features that need another', table('needs', REQUIREMENTS));
}

/** The columns are padded as Prettier pads them. */
function table(relation: string, rules: typeof CONFLICTS): string {
  const header = ['feature', relation, 'because'];
  const rows = rules.map(({ feature, other, reason }) => [FEATURE_NAMES[feature], FEATURE_NAMES[other], reason]);
  const widths = header.map((_, column) => Math.max(...[header, ...rows].map((row) => row[column]?.length ?? 0)));
  return [header, widths.map((width) => '-'.repeat(width)), ...rows]
    .map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(' | ')} |\n`)
    .join('');
}

function replaceTable(page: string, heading: string, replacement: string): string {
  const pattern = new RegExp(`(?<=^## ${heading}\\n\\n)(\\|.*\\n)+`, 'm');
  if (!pattern.test(page)) throw new Error(`the page has no table right under the heading "${heading}"`);
  return page.replace(pattern, () => replacement);
}
