// Runs one protocol state machine against a transcript, on a fake port and a manual clock.
//
//   from B: held position=1       a line at the margin is an input: a frame from a member, or a command
//     to B: stable position=1     an indented line is an output that the input above it must cause
//   wait 5                        advances the clock by 5 ms
//
// An input with no lines under it must cause no output. Fields that are 0, false or empty are left out.
import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { MemberLiveness } from '../../runtime/gcs/membership/member-liveness.js';
import { Leases } from '../../runtime/gcs/peers/lease.js';
import { timingFor } from '../../runtime/gcs/timing.js';

class ManualClock {
  #now = 0;
  #timers = new Set();

  now = () => this.#now;

  after(delayMs, action) {
    const timer = { at: this.#now + delayMs, action, cancel: () => this.#timers.delete(timer) };
    this.#timers.add(timer);
    return timer;
  }

  advance(ms) {
    const end = this.#now + ms;
    for (let timer = this.#earliest; timer?.at <= end; timer = this.#earliest) {
      this.#now = timer.at;
      this.fireNext();
    }
    this.#now = end;
  }

  /** Fires the next timer, whether or not it is due. */
  fireNext() {
    const timer = this.#earliest;
    timer.cancel();
    timer.action();
  }

  get #earliest() {
    return [...this.#timers].sort((a, b) => a.at - b.at)[0];
  }
}

export const memberNamed = (id) => ({ id, address: id, since: 1, schema: '', durable: false, labels: {} });

/** The surroundings of member `self` in view 1. The failure timeout is 800 ms, and so the heartbeat is 100 ms. */
class Fixture {
  lines = [];
  clock = new ManualClock();
  timing = timingFor(800);

  constructor({ self, members = 'ABC', view = {} }) {
    this.self = self;
    this.view = { id: 1, epoch: 'e', members: [...members].map(memberNamed), ...view };
  }

  print(name, fields = {}) {
    const shown = Object.entries(fields).filter(([key, value]) => key !== 'kind' && value && value.length !== 0);
    const pairs = shown.map(([key, value]) => {
      if (value === true) return key;
      return `${key}=${Array.isArray(value) ? `[${value.join()}]` : value}`;
    });
    this.lines.push(`  ${[name, ...pairs].join(' ')}`);
  }

  tell = (receiver, frame) => this.print(`to ${receiver}: ${frame.kind}`, frame);

  /** `decode` turns the bytes that are sent into a frame to print. */
  port(decode) {
    const { self, view, timing, clock } = this;
    const groupClock = { now: clock.now, observe: () => undefined };
    const send = (receiver, parts, lazy) => this.tell(receiver, { ...decode(Buffer.concat(parts)), lazy });
    return { self, view, timing, groupClock, environment: { clock }, send };
  }

  /** A real `MemberLiveness` over fake peers. This member starts with a lease from each peer. */
  liveness() {
    let terms = 0;
    const newPeer = () => ({
      link: { connected: true, problem: 'no answer' },
      leases: new Leases(() => ++terms),
      watch: () => undefined,
    });
    const peers = Object.fromEntries(this.view.members.map(({ id }) => [id, newPeer()]));
    const multiplexer = { timing: this.timing, leaseClock: this.clock, peerOf: ({ id }) => peers[id] };
    const liveness = new MemberLiveness(multiplexer, this.self, { canDoWithOnly: () => true });
    liveness.setMembers(this.view.members);
    for (const { id } of liveness.others) {
      peers[id].leases.take(1, this.timing.leaseMs, 0);
      liveness.onLeaseConfirmed(id, 1);
    }
    return { liveness, peers };
  }
}

function parseValue(text) {
  if (text.startsWith('[')) return (text.match(/[^[\],]+/g) ?? []).map(parseValue);
  return /^\d+$/.test(text) ? Number(text) : text;
}

function parseField(pair) {
  const [key, value] = pair.split('=');
  return [key, value === undefined ? true : parseValue(value)];
}

/**
 * Makes an AVA macro that takes the options of a `Fixture` and a transcript. `setUp` creates the state machine, and
 * returns its commands by name. The command `receive(sender, frame)` gets the frames.
 */
export function transcriptOf(setUp) {
  return test.macro(async (t, options, text) => {
    const written = text.split('\n').filter((line) => !/^\s*(#|$)/.test(line));
    const expected = written.map((line) => line.slice(written[0].search(/\S/)));
    const fixture = new Fixture(options);
    const commands = { start: () => undefined, wait: (ms) => fixture.clock.advance(ms), ...setUp(fixture, options) };
    for (const input of expected.filter((line) => !line.startsWith(' '))) {
      fixture.lines.push(input);
      const [name, ...words] = input.split(' ');
      if (name === 'from') {
        const [sender, kind, ...pairs] = words;
        commands.receive(sender.replace(':', ''), { kind, ...Object.fromEntries(pairs.map(parseField)) });
      } else {
        commands[name](...words.map(parseValue));
      }
      await setImmediate();
    }
    t.is(fixture.lines.join('\n'), expected.join('\n'));
  });
}
