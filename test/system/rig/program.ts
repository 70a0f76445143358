// What every process of a rig runs: one ORB, which does as its parent asks.
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import { start } from '../../../init/start.js';
import { callerCommands } from './caller-commands.js';
import { now, openJournal } from './journal.js';
import { memberCommands } from './member-commands.js';
import { probeCommands } from './probe-commands.js';
import { tripCommands } from './trip-commands.js';

const { label, journal, init } = JSON.parse(process.argv[2]);
const write = openJournal(journal);
const log =
  (level) =>
  ({ err, ...fields }, message) =>
    write({ kind: 'log', at: now(), level, text: `${message} ${JSON.stringify(fields)} ${err?.stack ?? ''}` });
const logger = { debug() {}, info: log('info'), warn: log('warn'), error: log('error') };
const starting = start({ ...init, logger }).then((parts) => ({
  hostNaming: async () => (await parts.hostNaming([])).view.members[0].address,
  block(milliseconds) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
  },
  /** As under systemd's RestrictAddressFamilies without AF_NETLINK. */
  hideInterfaces() {
    os.networkInterfaces = () => {
      throw new Error('uv_interface_addresses returned Unknown system error 97');
    };
    syncBuiltinESMExports();
  },
  retainedBytes() {
    // Buffers are freed only after the collection that finds them dead.
    globalThis.gc();
    globalThis.gc();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  },
  ...memberCommands(parts, write),
  ...callerCommands(parts, write, label),
  ...probeCommands(parts),
  ...tripCommands(write),
}));

process.on('message', async ({ id, command, args }) => {
  try {
    process.send({ id, value: await (await starting)[command](...args) });
  } catch ({ name, message, completed }) {
    process.send({ id, error: { name, message, completed } });
  }
});
