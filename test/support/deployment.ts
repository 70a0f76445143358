import { World } from '../../testing/world.js';
import { Ledger } from '../fixtures/gen/ledger.js';
import { RecordingLedger } from '../fixtures/ledger-servant.js';

/** A ledger that also keeps the `$context.time` of its last append. */
class TimedLedger extends RecordingLedger {
  constructor() {
    super({ record() {}, async randomDelay() {} });
  }

  append(item, note) {
    this.time = this.$context.time;
    return super.append(item, note);
  }
}

/** Ledger groups on simulated hosts, with a naming service. The host of a process is that of its address. */
export function deployment(scenario, { seed = 1, naming = 'naming:2809', namingOptions } = {}) {
  const world = new World(seed);
  const { scheduler, network } = world;
  const lines = [];
  world.onLog = (line) => lines.push(line);
  const start = (address, options) => world.spawn(address, { naming: [naming], ...options });
  let callers = 0;
  const site = {
    world,
    network,
    start,
    sleep: (milliseconds) => scheduler.sleep(milliseconds),
    logged: (event) => lines.filter((line) => line.event === event),
    /** `joined` resolves with the member, or rejects as `serve` does. */
    launch(address, options = {}, { name = 'ledger', ...processOptions } = {}) {
      const member = { address, process: start(address, processOptions), servant: new TimedLedger() };
      member.joined = member.process.parts.naming
        .serve(name, member.servant, options)
        .then((membership) => Object.assign(member, { membership }));
      member.joined.catch(() => undefined);
      return member;
    },
    serve: (...given) => site.launch(...given).joined,
    /** One after the other, so that the first is rank 0. */
    async serveAll(addresses, optionsFor = () => ({})) {
      const members = [];
      for (const address of addresses) members.push(await site.serve(address, optionsFor(address)));
      return members;
    },
    caller: (address = `caller:${++callers}`, name = 'ledger') => start(address).parts.naming.resolve(name, Ledger),
    separate(some, others) {
      for (const [a, b] of some.flatMap((a) => others.map((b) => [a, b]))) {
        network.cut(a, b);
        network.cut(b, a);
      }
    },
    async startNaming() {
      site.naming = world.spawn(naming);
      await site.naming.parts.hostNaming([], namingOptions);
    },
    /** What `objectgroup rescue --data FOLDER --yes` does. */
    async rescueFolder(path) {
      const folder = await start(`operator:${++callers}`).parts.features.openFolder(path);
      await folder.markRescued((await folder.examine()).readable);
      await folder.files.close();
    },
    async planRescue(name = 'ledger') {
      const { naming: names, operator } = start(`operator:${++callers}`).parts;
      return operator.planRescue(await names.resolve(name), name);
    },
    /** A copy of a data folder's files, as a file system's snapshot makes it. */
    backUp: (path) => new Map([...world.disks.folder(path).names].map(([name, file]) => [name, { ...file }])),
  };
  return scheduler.drive(
    site.startNaming().then(() => scenario(site)),
    4 * 3_600_000,
  );
}

export const addressesIn = ({ membership }) => membership?.view?.members.map(({ address }) => address);
export const withFolder = (address) => ({ dataDir: address });
export const newLedger = () => new TimedLedger();
