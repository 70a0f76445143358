// Values for a declared message, chosen so that the bytes change if any two of its fields exchange their numbers.

/** What a field was declared with: the name of a function of `orb/wire/message.ts` and its arguments, or a scalar's name. */
export type Declarations = Map<object, { name: string; args? }>;

const EMPTY = { text: '', address: 'host:1', bytes: Buffer.alloc(0), flag: false, small: 0, real: 0, count: 0 };

/** The first release gave bare fields and shapes. Later ones put a number beside each. */
export const fieldsOf = (shape) =>
  Object.entries(shape).map(([key, field]) => [key, Array.isArray(field) ? field[1] : field]);
export const shapeOf = (kind) => (typeof kind.number === 'number' ? kind.shape : kind);

/** One value whose fields are all empty, and as many full ones as it takes to use each choice and each flag. */
export function samplesOf(shape, declarations: Declarations) {
  let serial = 0;
  let rounds = 1;

  const messageValue = (fields, round) => {
    // Flags cannot all differ within one value, so they take turns at being the one that is set.
    const flags = fields.filter(([, field]) => declarations.get(field).name === 'flag').map(([key]) => key);
    rounds = Math.max(rounds, flags.length);
    const valueOf = ([key, field], index) =>
      flags.includes(key) && round >= 0 ? key === flags[round % flags.length] : fieldValue(key, field, index, round);
    return Object.fromEntries(fields.map((entry, index) => [entry[0], valueOf(entry, index)]));
  };

  const fieldValue = (key, field, index, round) => {
    const { name, args } = declarations.get(field);
    if (name === 'message') return messageValue(fieldsOf(args[0]), round);
    if (name === 'optional') return round < 0 ? undefined : fieldValue(key, args[0], index, round);
    if (name === 'list') {
      const length = round < 0 ? 0 : declarations.get(args[0]).name === 'message' ? 1 : 2;
      return Array.from({ length }, () => fieldValue(key, args[0], index, round));
    }
    if (name === 'oneOf') {
      rounds = Math.max(rounds, args.length);
      return args[(round + 1 + index) % args.length];
    }
    if (round < 0) return EMPTY[name];
    serial++;
    return {
      text: `${key}-é${serial}`,
      address: `host:${serial}`,
      bytes: Buffer.from([0xff, serial >> 8, serial]),
      flag: true,
      small: 2 ** 31 + serial,
      real: -serial - 0.5,
      count: 2 ** 52 + serial,
    }[name];
  };

  const fields = fieldsOf(shape);
  const samples = [messageValue(fields, -1)];
  for (let round = 0; round < rounds && fields.length > 0; round++) samples.push(messageValue(fields, round));
  return samples;
}
