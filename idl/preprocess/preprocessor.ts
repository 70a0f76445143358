import { problems } from '../diagnostics/catalogue.js';
import { MAX_NESTING, type Reporter } from '../diagnostics/reporter.js';
import { nearest } from '../diagnostics/suggestion.js';
import { spell, type Token } from '../text/lexer.js';
import { Source, spanning } from '../text/source.js';
import { CONDITIONAL_DIRECTIVES, Conditionals } from './conditionals.js';
import { ExpansionBudget } from './expansion-budget.js';
import type { FileSet, InputFile } from './file-set.js';
import { parseMacro } from './macro-definition.js';
import { Macros } from './macros.js';
import { segment, type Directive } from './segments.js';

export type FileBoundary = { readonly kind: 'enter-file'; readonly file: InputFile } | { readonly kind: 'leave-file' };

/** Kept beside the tokens and not among them, because it may fall anywhere, even in the middle of a declaration. */
export interface Marker {
  /** The index of the token that follows it. */
  readonly position: number;
  readonly event: FileBoundary | { readonly kind: 'pragma'; readonly name: Token; readonly operands: readonly Token[] };
}

export interface Preprocessed {
  readonly root: InputFile;
  readonly tokens: readonly Token[];
  readonly markers: readonly Marker[];
  /** The root first, then all that it includes. */
  readonly files: ReadonlySet<InputFile>;
  /** An include failed, so any name might have been defined. */
  readonly incomplete: boolean;
}

const DIRECTIVES = [...CONDITIONAL_DIRECTIVES, 'include', 'define', 'undef', 'pragma', 'error', 'warning'];
const IGNORED_DIRECTIVES = new Set(['line', 'ident', 'sccs']);
const REPOSITORY_PRAGMAS = new Set(['prefix', 'ID', 'version']);

/** The `-D` options as the file of `#define` lines that they stand for. */
export function commandLineFile(defines: readonly string[]): InputFile {
  const lines = ['__OBJECTGROUP__', ...defines].map((define) => {
    const definition = define.includes('=') ? define.replace('=', ' ') : `${define} 1`;
    return `#define ${definition.replace(/[\r\n]/g, ' ')}\n`;
  });
  return { ...segment(Source.of('<command line>', lines.join(''))), path: '<command line>', builtIn: true };
}

/** Runs one root file, with all that it includes. */
export class Preprocessor {
  readonly #tokens: Token[] = [];
  readonly #markers: Marker[] = [];
  readonly #seen = new Set<InputFile>();
  readonly #once = new Set<InputFile>();
  readonly #open: InputFile[] = [];
  readonly #budget: ExpansionBudget;
  readonly #macros: Macros;
  #incomplete = false;

  constructor(
    private readonly files: FileSet,
    private readonly reporter: Reporter,
  ) {
    this.#budget = new ExpansionBudget(reporter);
    this.#macros = new Macros(reporter, this.#budget);
  }

  run(commandLine: InputFile, root: InputFile): Preprocessed {
    this.#scan(commandLine);
    this.#enter(root);
    return { root, tokens: this.#tokens, markers: this.#markers, files: this.#seen, incomplete: this.#incomplete };
  }

  #enter(file: InputFile): void {
    if (!this.#seen.has(file)) this.#budget.earn(file.tokenCount);
    this.#seen.add(file);
    this.#open.push(file);
    this.#mark({ kind: 'enter-file', file });
    this.#scan(file);
    this.#mark({ kind: 'leave-file' });
    this.#open.pop();
  }

  #mark(event: Marker['event']): void {
    this.#markers.push({ position: this.#tokens.length, event });
  }

  #scan(file: InputFile): void {
    if (file.openComment) this.reporter.abandon(file.openComment, problems.unterminated('comment'));
    const conditionals = new Conditionals(this.#macros, this.reporter);
    for (const each of file.segments) {
      if (each.kind === 'directive' && CONDITIONAL_DIRECTIVES.includes(each.name.text)) conditionals.apply(each);
      else if (!conditionals.active) continue;
      else if (each.kind === 'directive') this.#obey(each, file);
      else for (const token of this.#macros.expand(each.tokens)) this.#tokens.push(token);
    }
    conditionals.finish();
  }

  #obey(directive: Directive, file: InputFile): void {
    const { name, operands } = directive;
    const [first] = operands;
    switch (name.text) {
      case 'include':
        this.#include(directive, file);
        return;
      case 'define': {
        const macro = parseMacro(directive, this.reporter);
        if (macro) this.#macros.define(macro);
        return;
      }
      case 'undef':
        if (first?.kind === 'identifier') this.#macros.undefine(first.text);
        else this.reporter.report(first ?? name, problems.malformedDirective('the name of a macro'));
        return;
      case 'pragma':
        if (first?.text === 'once') this.#once.add(file);
        if (first && REPOSITORY_PRAGMAS.has(first.text)) {
          this.#mark({ kind: 'pragma', name: first, operands: this.#pragmaOperands(operands.slice(1)) });
        }
        return;
      case 'error':
        this.reporter.report(name, problems.errorDirective(spell(operands)));
        return;
      case 'warning':
        this.reporter.report(name, problems.warningDirective(spell(operands)));
        return;
      default:
        // A number begins a line marker, left by another preprocessor.
        if (name.kind === 'number' || IGNORED_DIRECTIVES.has(name.text)) return;
        this.reporter.report(name, problems.unknownDirective(name.text, nearest(name.text, DIRECTIVES)));
    }
  }

  /** Only the last operand, the value, is expanded: a name before it may well be its file's guard macro too. */
  #pragmaOperands(operands: readonly Token[]): Token[] {
    return [...operands.slice(0, -1), ...this.#macros.expand(operands.slice(-1))];
  }

  #include({ name, operands }: Directive, from: InputFile): void {
    const [first = name] = operands;
    const at = spanning(first, operands.at(-1) ?? first);
    const written = spell(first.kind === 'identifier' ? this.#macros.expand(operands) : operands);
    const [, quoted, angled] = /^(?:"([^"]+)"|<([^>]+)>)/.exec(written) ?? [];
    const header = quoted ?? angled;
    const found =
      header === undefined
        ? problems.malformedDirective('#include "file" or #include <file>')
        : this.files.include(header, quoted ? 'quoted' : 'angled', from);
    if ('severity' in found) {
      this.#incomplete = true;
      this.reporter.report(at, found);
      return;
    }
    if (this.#once.has(found)) return;
    if (this.#seen.has(found)) {
      if (found.guard !== undefined && this.#macros.has(found.guard)) return;
      this.#budget.spend(found.tokenCount + 1, first);
    }
    // One return to an open file is normal, since a guard over a part of it may end the cycle. A second is not.
    const latest = this.#open.lastIndexOf(found);
    if (latest !== this.#open.indexOf(found)) {
      const cycle = [...this.#open.slice(latest), found].map((file) => file.source.path);
      this.reporter.abandon(at, problems.includeCycle(cycle));
    }
    if (this.#open.length > MAX_NESTING) this.reporter.abandon(at, problems.tooDeep('includes nest', MAX_NESTING));
    this.#enter(found);
  }
}
