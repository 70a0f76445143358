import { createHash } from 'node:crypto';
import { World } from '../../../testing/world.js';
import { Ledger } from '../../fixtures/gen/ledger.js';
import { RecordingLedger } from '../../fixtures/ledger-servant.js';

export const NAMING = 'naming:2809';

export const ledger = () => new RecordingLedger({ record() {}, randomDelay: async () => {} });

export function certificate(name, server = true) {
  return { name, server, altNames: [], fingerprint: createHash('sha256').update(name).digest('hex') };
}

/** A hook from lines of `NAME ACTION GROUP [OPERATION]`. The certificate `root` may do everything. */
export function allowing(...lines) {
  return ({ peer, action, group, operation }) =>
    peer?.name === 'root' ||
    [[], [operation]].some((rest) => lines.includes([peer?.name, action, group ?? '?', ...rest].join(' ')));
}

/** Plays a story among processes that all have certificates, with a naming service and one hook. */
export function guarded(authorize, scenario, seed = 1) {
  const world = new World(seed, 800);
  const warnings = [];
  world.onLog = ({ level, event, fields }) => {
    if (level === 'warn' || level === 'error') warnings.push(`${event}: ${fields.reason}`);
  };
  let port = 0;
  const spawn = (self, options = {}, address = `host:${++port}`) => {
    const process = world.spawn(address, { naming: [NAMING], tls: { self }, authorize, ...options });
    return Object.assign(process, process.parts);
  };
  const server = (name, options?) => spawn(certificate(name), options);
  const client = (name) => spawn(name && certificate(name, false));
  const member = async (name, group, options?) => {
    const [process, servant] = [server(name, options), ledger()];
    return Object.assign(process, { servant, membership: await process.naming.serve(group, servant) });
  };
  const resolve = (process, name) => process.naming.resolve(name, Ledger);
  const play = async () => {
    await spawn(certificate('root'), { naming: [] }, NAMING).hostNaming([]);
    await scenario({ world, scheduler: world.scheduler, warnings, server, client, member, resolve });
  };
  return world.scheduler.drive(play(), 120_000);
}
