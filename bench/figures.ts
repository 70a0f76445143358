import { median } from './load.js';

export interface Figure {
  readonly section: string;
  readonly name: string;
  readonly unit: string;
  /** Null for a baseline that is not installed. */
  readonly value: number | null;
  readonly rounds: readonly number[];
  readonly target?: Target;
}

/** A bound on the value, or on its ratio to another figure. */
export interface Target {
  readonly is: 'at least' | 'at most';
  readonly bound: number;
  readonly of?: string;
}

export interface Pace {
  readonly quick: boolean;
  readonly rounds: number;
  readonly roundMs: number;
  readonly warmUpMs: number;
}

/** What has been measured so far. Each figure is the median of its rounds. */
export class Figures {
  section = '';
  readonly all: Figure[] = [];

  add(name: string, unit: string, rounds: readonly number[], target?: Target): void {
    this.all.push({
      section: this.section,
      name,
      unit,
      value: rounds.length > 0 ? median(rounds) : null,
      rounds,
      target,
    });
  }

  /** Markdown. */
  table(section: string): string {
    const rows = this.all
      .filter((figure) => figure.section === section)
      .map((figure) => [
        figure.name,
        figure.value === null ? 'not run' : `${round(figure.value)} ${figure.unit}`,
        ...this.#judge(figure),
      ]);
    const lines = [[section, 'median', 'ratio', 'target', ''], [], ...rows];
    const columns = rows.some((row) => row.length > 2) ? [0, 1, 2, 3, 4] : [0, 1];
    const widths = columns.map((column) => Math.max(3, ...lines.map((line) => line[column]?.length ?? 0)));
    const format = (line: readonly string[]): string =>
      `| ${widths.map((width, column) => (line[column] ?? '').padEnd(width, line.length > 0 ? ' ' : '-')).join(' | ')} |`;
    return lines.map(format).join('\n');
  }

  #judge({ value, unit, target }: Figure): string[] {
    if (!target || value === null) return [];
    const { is, bound, of } = target;
    const judged = of === undefined ? value : value / (this.all.find(({ name }) => name === of)?.value ?? NaN);
    const met = is === 'at least' ? judged >= bound : judged <= bound;
    return [
      of === undefined ? '' : `${round(judged)} ×`,
      `${is} ${bound} ${of === undefined ? unit : '×'}`,
      met ? 'met' : 'MISSED',
    ];
  }
}

export function round(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}
