// Golden files name things as their release did, and are never edited. When a declaration moves or a key is renamed,
// say so here.

/**
 * From a released location to today's. An entry moves a whole module, as in `'runtime/boa/testimony': 'runtime/report'`,
 * or one declaration, as in `'runtime/boa/testimony#testimony': 'runtime/report#viewReport'`.
 */
export const MOVED: Record<string, string> = {
  'runtime/toolkit/peers/peer-link#CROSSED': 'orb/link/handshake#SIMULTANEOUS_DIAL_CODE',
  'runtime/services/wording#EXPELLED': 'runtime/services/protocol#EXPELLED_CODE',
  'runtime/sources/reflection#CAST_OUT': 'runtime/services/protocol#CAST_OUT_CODE',
};

/**
 * From the released name of a field or a frame kind to the names that it has today, as in `knock: ['joinRequest']`.
 * An entry applies in every message that no longer has the released name.
 */
export const RENAMED_KEYS: Record<string, string[]> = {};
