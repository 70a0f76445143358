import type { Location } from '../model.js';
import type { DecodedText } from './decode.js';

export interface Span {
  readonly source: Source;
  readonly offset: number;
  readonly length: number;
}

export class Source {
  readonly text: string;
  readonly latin1Lines: ReadonlySet<number>;
  readonly #lineStarts = [0];

  constructor(
    /** As shown to the user. */
    readonly path: string,
    decoded: DecodedText,
  ) {
    this.text = decoded.text;
    this.latin1Lines = decoded.latin1Lines;
    for (let end = this.text.indexOf('\n'); end >= 0; end = this.text.indexOf('\n', end + 1)) {
      this.#lineStarts.push(end + 1);
    }
  }

  static of(path: string, text: string): Source {
    return new Source(path, { text, latin1Lines: new Set() });
  }

  locate(offset: number): Location {
    let low = 0;
    let high = this.#lineStarts.length;
    while (high - low > 1) {
      const middle = (low + high) >>> 1;
      if (this.#startOf(middle) <= offset) low = middle;
      else high = middle;
    }
    return { path: this.path, line: low + 1, column: offset - this.#startOf(low) + 1 };
  }

  lineText(line: number): string {
    return this.text.slice(this.#startOf(line - 1), this.#startOf(line) - 1);
  }

  #startOf(lineIndex: number): number {
    return this.#lineStarts[lineIndex] ?? this.text.length + 1;
  }
}

export function locate(span: Span): Location {
  return span.source.locate(span.offset);
}

/** Falls back on `first` when an include or a macro has put `last` somewhere else. */
export function spanning(first: Span, last: Span): Span {
  const length = last.offset + last.length - first.offset;
  return first.source === last.source && length > 0 ? { source: first.source, offset: first.offset, length } : first;
}
