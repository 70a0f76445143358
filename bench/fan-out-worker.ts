import { ALL, type InitOptions, type ObjectGroups } from '../index.js';
import { Screen } from '../samples/ticker/gen/ticker.js';
import Board from '../samples/ticker/screen.js';
import { sustain, throughput } from './load.js';

export interface FanOutCommands {
  /** Joins that many screens, one after another. */
  watch(options: InitOptions, screens: number): Promise<void>;
  /** Throws unless that many screens have then seen every event once. */
  stream(options: InitOptions, screens: number, forMs: number): Promise<{ events: number; rate: number }>;
}

const IN_FLIGHT = 256;

export function fanOutCommands(open: (options: InitOptions) => Promise<ObjectGroups>): FanOutCommands {
  let number = 0;
  return {
    async watch(options, screens) {
      const { naming } = await open(options);
      await sustain(
        () => naming.serve('screens', new Board()),
        1,
        (made) => made < screens,
      );
    },

    async stream(options, screens, forMs) {
      const group = await (await open(options)).naming.resolve('screens', Screen);
      const before = number;
      const rate = await throughput(() => group.show({ number: ++number, symbol: 'ACME', cents: 1 }), IN_FLIGHT, forMs);
      const replies = await group.$collect(ALL).shown();
      const whole = replies.filter((reply) => reply.status === 'fulfilled' && reply.value === `1-${number}`).length;
      if (whole !== screens) throw new Error(`only ${whole} of ${screens} screens saw each of ${number} events once`);
      return { events: number - before, rate };
    },
  };
}
