import { problems } from '../diagnostics/catalogue.js';
import type { Reporter } from '../diagnostics/reporter.js';
import type { Token } from '../text/lexer.js';
import { conditionHolds } from './condition.js';
import type { Macros } from './macros.js';
import type { Directive } from './segments.js';

export const CONDITIONAL_DIRECTIVES = ['if', 'ifdef', 'ifndef', 'elif', 'else', 'endif'];

interface Group {
  readonly opening: Token;
  /** `waiting` for a branch that holds, `taking` it, or `done` with all the rest. */
  state: 'waiting' | 'taking' | 'done';
  sawElse: boolean;
}

/** The open `#if` groups of one file. */
export class Conditionals {
  readonly #groups: Group[] = [];

  constructor(
    private readonly macros: Macros,
    private readonly reporter: Reporter,
  ) {}

  get active(): boolean {
    return (this.#groups.at(-1)?.state ?? 'taking') === 'taking';
  }

  apply(directive: Directive): void {
    const { name } = directive;
    const group = this.#groups.at(-1);
    if (name.text.startsWith('if')) {
      this.#groups.push({ opening: name, state: this.active ? this.#test(directive) : 'done', sawElse: false });
    } else if (!group) {
      this.reporter.report(name, problems.unmatchedDirective(name.text));
    } else if (name.text === 'endif') {
      this.#groups.pop();
    } else {
      if (group.sawElse) this.reporter.report(name, problems.afterElse(name.text));
      group.sawElse ||= name.text === 'else';
      group.state = group.state === 'waiting' ? this.#test(directive) : 'done';
    }
  }

  finish(): void {
    for (const { opening } of this.#groups) this.reporter.report(opening, problems.missingEndif());
  }

  #test(directive: Directive): Group['state'] {
    return this.#holds(directive) ? 'taking' : 'waiting';
  }

  #holds(directive: Directive): boolean {
    const { name, operands } = directive;
    if (name.text === 'else') return true;
    if (name.text === 'if' || name.text === 'elif') return conditionHolds(directive, this.macros, this.reporter);
    const [macro] = operands;
    if (macro?.kind === 'identifier') return this.macros.has(macro.text) === (name.text === 'ifdef');
    this.reporter.report(macro ?? name, problems.malformedDirective('the name of a macro'));
    return false;
  }
}
