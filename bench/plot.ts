import { LATENCY, THROUGHPUT } from './calls.js';
import { round, type Figure } from './figures.js';

const [WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT] = [740, 210, 430, 24];
const PANELS = [
  { suffix: THROUGHPUT, title: 'Calls a second, 256 in flight (more is better)' },
  { suffix: LATENCY, title: 'Median milliseconds, one call at a time (less is better)' },
];

/** Two bar charts, as SVG. */
export function plot(figures: readonly Figure[]): string {
  const shapes: string[] = [];
  let y = 0;
  for (const { suffix, title } of PANELS) {
    const bars = figures.filter(({ name }) => name.endsWith(suffix));
    const longest = Math.max(...bars.map(({ value }) => value ?? 0));
    shapes.push(`<text x="12" y="${(y += ROW_HEIGHT * 1.5)}" font-weight="bold">${title}</text>`);
    for (const { name, value } of bars) {
      const width = Math.round(((value ?? 0) / longest) * BAR_WIDTH);
      const colour = name.startsWith('objectgroup') ? '#1f6feb' : '#9aa4af';
      y += ROW_HEIGHT;
      shapes.push(
        `<text x="${LABEL_WIDTH - 8}" y="${y}" text-anchor="end">${name.slice(0, -suffix.length)}</text>`,
        `<rect x="${LABEL_WIDTH}" y="${y - 14}" width="${width}" height="18" fill="${colour}"/>`,
        `<text x="${LABEL_WIDTH + width + 6}" y="${y}">${value === null ? 'not run' : round(value)}</text>`,
      );
    }
  }
  const frame = `xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + ROW_HEIGHT}" font-family="sans-serif" font-size="13"`;
  return [`<svg ${frame}>`, '<rect width="100%" height="100%" fill="white"/>', ...shapes, '</svg>\n'].join('\n');
}
