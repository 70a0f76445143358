import { ALL } from '../../../index.js';
import { Probe } from '../../fixtures/gen/probe.js';
import { ScriptedProbe } from '../../fixtures/probe-servant.js';

/** Keeps no input, so that what its process retains is the runtime's. */
class ForgetfulProbe extends ScriptedProbe {
  begun = 0;
  gate: Promise<void> | undefined;

  /** Answers with `resultBytes` bytes, or with what the first group of `route` says when given the rest. */
  async run({ resultBytes = 0, route: [next, ...route] = [] }) {
    this.begun++;
    await this.gate;
    if (!next) return new Uint8Array(resultBytes);
    return Probe.narrow(next)
      .run({ route })
      .catch(({ name, message }) => `${name}: ${message}`);
  }

  peek(input) {
    return this.run(input);
  }
}

/** What a process can be asked to do with groups of probes, whose calls can be of any size and are not recorded. */
export function probeCommands({ naming }) {
  const servant = new ForgetfulProbe();
  const resolve = (group = 'probe') => naming.resolve(group, Probe);
  const outcomes = {};
  const note = (outcome) => (outcomes[outcome] = (outcomes[outcome] ?? 0) + 1);
  let membership, probe, openGate;

  return {
    async serveProbe(group = 'probe', policy) {
      membership = await naming.serve(group, servant, policy);
    },
    probeStatus: () => ({ view: membership.view, begun: servant.begun }),
    holdProbe: () => void (servant.gate = new Promise((open) => (openGate = open))),
    releaseProbe: () => openGate(),

    /** How many members answer a call. */
    async roll() {
      probe ??= await resolve();
      return (await probe.$collect(ALL).run({})).filter(({ status }) => status === 'fulfilled').length;
    },
    async relay(groups: string[]) {
      const [first, ...route] = await Promise.all(groups.map(resolve));
      return (await first.$collect(ALL).run({ route })).map(({ value }) => value);
    },
    /** For each member, whether it gave back the same bytes. */
    async echo(length: number) {
      const data = Buffer.alloc(length, 'a pattern of prime length, 29');
      const replies = await probe.$with({ timeoutMs: 100_000 }).$collect(ALL).echo(data);
      return replies.map(({ value }) => data.equals(value));
    },
    /** Makes calls in one turn of the event loop, so that none is sent before the last is made. */
    async fire({ operation = 'run', calls, argumentBytes = 0, resultBytes = 0, timeoutMs = 100_000, cancelAfterMs }) {
      // Calls that timed out one by one would each make room for another, which would then wait at the member.
      const signal = cancelAfterMs && AbortSignal.timeout(cancelAfterMs);
      const [reference, input] = [
        probe.$with({ timeoutMs, signal }),
        { resultBytes, ballast: new Uint8Array(argumentBytes) },
      ];
      const [fulfilled, rejected] = [() => note('fulfilled'), ({ name }) => note(name)];
      for (let made = 1; made <= calls; made++) {
        reference[operation](input).then(fulfilled, rejected);
        // Until their handlers run, the refusals are held by this loop's promises, and not by the runtime.
        if (made % 1000 === 0) await undefined;
      }
    },
    outcomes: () => outcomes,
  };
}
