import type { EventLogger } from '../log-events.js';
import type { Interceptors } from '../object/interceptors.js';
import type { Transport } from './transport.js';

export interface Timer {
  cancel(): void;
}

export interface Clock {
  /** Monotonic milliseconds. Only differences mean anything. */
  now(): number;
  /** Milliseconds since 1970. */
  wallTime(): number;
  after(delayMs: number, action: () => void): Timer;
  /** Runs `action` once this turn of the event loop has handled its input. */
  defer(action: () => void): void;
}

/** The part of pino's interface that we use. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export interface Randomness {
  /** From 0 up to, but not including, 1. */
  fraction(): number;
  /** A string that no other call returns, in any process. */
  id(): string;
}

/** Everything that differs between a real process and a simulated one. */
export interface Environment {
  /**
   * Identifies the host. It is equal in two processes only if they share a loopback interface, and it survives a reboot
   * if the machine has a machine id.
   */
  readonly host: string;
  readonly clock: Clock;
  readonly random: Randomness;
  readonly transport: Transport;
  readonly logger: EventLogger;
  readonly interceptors?: Interceptors;
}
