import { problems } from '../diagnostics/catalogue.js';
import type { Reporter } from '../diagnostics/reporter.js';
import type { Token } from '../text/lexer.js';

const FREE_TOKENS = 500_000;
const TOKENS_PER_SOURCE_TOKEN = 20;

/** Macros and repeated includes can double their output at each level. This keeps it in proportion to the input. */
export class ExpansionBudget {
  readonly #reporter: Reporter;
  #tokensLeft = FREE_TOKENS;

  constructor(reporter: Reporter) {
    this.#reporter = reporter;
  }

  earn(sourceTokens: number): void {
    this.#tokensLeft += sourceTokens * TOKENS_PER_SOURCE_TOKEN;
  }

  spend(tokens: number, cause: Token): void {
    this.#tokensLeft -= tokens;
    if (this.#tokensLeft >= 0) return;
    const written = cause.source.text.slice(cause.offset, cause.offset + cause.length);
    this.#reporter.abandon(cause, problems.runawayExpansion(written));
  }
}
