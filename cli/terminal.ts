import { LOG_LEVELS, type LogLevel } from '../init/log-level.js';
import type { Logger } from '../orb/environment/environment.js';
import { messageOf } from '../orb/exceptions.js';

/** Escapes text from users and peers, so that it cannot move the cursor or imitate a line of this program's output. */
export function oneLine(text: string): string {
  return escapeControls(text.replace(/\s*\n\s*/g, ' '));
}

function escapeControls(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}

/** The message, after the exception's name if that adds to it. */
export function describe(error: unknown): string {
  const named = error instanceof Error && error.name !== 'Error' && !error.message.startsWith(error.name);
  return (named ? `${error.name}: ` : '') + messageOf(error);
}

export function say(text: string): void {
  console.log(oneLine(text));
}

export function sayLines(lines: readonly string[]): void {
  console.log(lines.map(oneLine).join('\n'));
}

/** On one line. The escapes are JSON's own, so a parser gets the text back as it was. */
export function sayJson(value: object): void {
  console.log(escapeControls(JSON.stringify(value)));
}

/** The rows as lines, with their columns aligned. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const safe = rows.map((row) => row.map(oneLine));
  const widths: number[] = [];
  for (const row of safe) row.forEach(({ length }, column) => (widths[column] = Math.max(widths[column] ?? 0, length)));
  const align = (row: string[]): string => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ');
  return safe.map((row) => align(row).trimEnd());
}

/** Logs for a person: a line each, on standard error. The message says in words what `event` says to a program. */
export function terminalLogger(least: LogLevel): Logger {
  const write = (level: string) => (fields: object, message: string) => {
    const details = Object.entries(fields).flatMap(([key, value]: [string, unknown]) => {
      if (value === undefined || key === 'event') return [];
      return `${key}=${value instanceof Error ? (value.stack ?? messageOf(value)) : messageOf(value)}`;
    });
    console.error(oneLine(`objectgroup: ${level}: ${message}${details.length > 0 ? ` (${details.join('; ')})` : ''}`));
  };
  const at = (level: LogLevel, label: string = level): Logger['info'] =>
    LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(least) ? () => undefined : write(label);
  return { debug: at('debug'), info: at('info'), warn: at('warn', 'warning'), error: at('error') };
}

/** Ends the process, whatever a servant has left running, once the output is out. */
export async function exit(code: number): Promise<never> {
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  return process.exit(code);
}
