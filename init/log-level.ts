import { BAD_PARAM } from '../orb/exceptions.js';

/** From the most verbose to the least. */
export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export function logLevelIn({ OBJECTGROUP_LOG: given = '' }: NodeJS.ProcessEnv): LogLevel {
  const level = given === '' ? 'warn' : LOG_LEVELS.find((each) => each === given);
  if (level) return level;
  throw new BAD_PARAM(`OBJECTGROUP_LOG must be one of ${LOG_LEVELS.join(', ')}, not ${JSON.stringify(given)}`);
}
