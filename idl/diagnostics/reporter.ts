import { locate, type Span } from '../text/source.js';
import { problems, type Problem } from './catalogue.js';
import { excerptOf, printable, type Diagnostic } from './diagnostic.js';

const MAX_ERRORS = 100;

/** Bounds every recursion over a user's text, far above what people write and far below the stack's size. */
export const MAX_NESTING = 200;

/** Unwinds to `collect`, once the reason to give up has been reported. */
class Abandoned extends Error {}

export class Reporter {
  readonly diagnostics: Diagnostic[] = [];
  /** A file that several roots include is checked once for each, and must be reported once. */
  readonly #seen = new Set<string>();
  #batch: Diagnostic[] = [];
  #errors = 0;

  get failed(): boolean {
    return this.#errors > 0;
  }

  get full(): boolean {
    return this.#errors >= MAX_ERRORS;
  }

  /** Runs a piece of work that may be abandoned, and files what it reports in reading order, not phase by phase. */
  collect<Result>(work: () => Result): Result | undefined {
    try {
      return work();
    } catch (error) {
      if (error instanceof Abandoned) return undefined;
      throw error;
    } finally {
      for (const diagnostic of inReadingOrder(this.#batch)) this.diagnostics.push(diagnostic);
      this.#batch = [];
      if (this.full) this.diagnostics.push(diagnosticOf(undefined, problems.tooManyErrors(MAX_ERRORS)));
    }
  }

  report(at: Span | undefined, problem: Problem): void {
    const key = JSON.stringify([at?.source.path, at?.offset, problem.message]);
    if (this.#seen.has(key)) return;
    this.#seen.add(key);
    this.#batch.push(diagnosticOf(at, problem));
    if (problem.severity === 'error') this.#errors += 1;
    if (this.full) throw new Abandoned();
  }

  abandon(at: Span | undefined, problem: Problem): never {
    this.report(at, problem);
    throw new Abandoned();
  }
}

function diagnosticOf(at: Span | undefined, { severity, code, message }: Problem): Diagnostic {
  return { severity, code, message: printable(message), location: at && locate(at), excerpt: at && excerptOf(at) };
}

function inReadingOrder(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  const paths = [...new Set(diagnostics.map(({ location }) => location?.path))];
  const ranks = new Map(paths.map((path, rank) => [path, rank]));
  return diagnostics.toSorted(({ location: a }, { location: b }) => {
    const byFile = (ranks.get(a?.path) ?? 0) - (ranks.get(b?.path) ?? 0);
    return byFile || (a && b ? a.line - b.line || a.column - b.column : 0);
  });
}
