import type { Logger } from '../orb/environment.js';
import { messageOf } from '../orb/exceptions.js';

/** Text from users and peers must not move the cursor, or pass for a line of ours. */
export function oneLine(text: string): string {
  return text.replace(/\s*\n\s*/g, ' ').replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) => {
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

/** Logs for a person: a line each, on standard error. */
export function terminalLogger(verbose: boolean): Logger {
  const write = (level: string) => (fields: object, message: string) => {
    const details = Object.entries(fields).flatMap(([key, value]: [string, unknown]) => {
      if (value === undefined) return [];
      return `${key}=${value instanceof Error ? (value.stack ?? messageOf(value)) : messageOf(value)}`;
    });
    console.error(oneLine(`objectgroup: ${level}: ${message}${details.length > 0 ? ` (${details.join('; ')})` : ''}`));
  };
  const quiet = (): void => undefined;
  return { debug: quiet, info: verbose ? write('info') : quiet, warn: write('warning'), error: write('error') };
}

/** Ends the process, whatever a servant has left running, once the output is out. */
export async function exit(code: number): Promise<never> {
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  return process.exit(code);
}
