import type { LedgerGroup } from './simulation.js';

export const hostOf = (address: string) => address.slice(0, address.lastIndexOf(':'));

/**
 * What the fault injector did, by its own record. Nothing else can excuse a group for not coming back: a product that
 * threw its members away by mistake would report the same lost majority as one whose members were killed.
 */
export class FaultRecord {
  /** The naming service restarted with no data folder, or an engine may have taken a group for dead. */
  mayHaveLostNames = false;
  namingFailed = false;
  /** Some process was cut off from the naming service, or a pause or a delay held up its calls. */
  namingOutOfReach = false;
  slowedDisks = false;
  /** A flush that began on a slow disk may last until then, though the disk is quick again. */
  slowSyncsEndAt = 0;
  failedSyncs = false;
  readonly #killed = new Set<string>();
  /** The addresses that a cut, a delay or a pause may have excluded from a view, or left without a lease. */
  readonly #disturbed = new Set<string>();
  /** The addresses of the members that had joined before the first fault. */
  readonly #initialMembers = new Set<string>();
  #recording = true;

  onCreated(group: LedgerGroup) {
    for (const { address } of group.running) this.#initialMembers.add(address);
  }

  onKill(address: string) {
    if (this.#recording) this.#killed.add(address);
  }

  onDisturbance(addresses: string[]) {
    for (const address of addresses) this.#disturbed.add(address);
  }

  /** Runs an action without recording its kills as faults. */
  without(action: () => void) {
    this.#recording = false;
    action();
    this.#recording = true;
  }

  touched({ slots }: LedgerGroup) {
    return slots.some(({ address }) => this.#killed.has(address) || this.#disturbed.has(address));
  }

  /** Whether the faults may have exceeded what the group is guaranteed to survive. */
  mayHaveLost(group: LedgerGroup) {
    const addresses = group.slots.map(({ address }) => address);
    if (group.checkpointBytes) return false;
    if (!addresses.some((address) => this.#killed.has(address))) return false;
    const { engine } = group.sim;
    const calm = !addresses.some((address) => this.#disturbed.has(address));
    // With an engine, or with proof of every death, one survivor is enough.
    if (calm && (engine || new Set(addresses.map(hostOf)).size === 1))
      return !group.running.some(({ membership }) => membership);
    // An engine lets any member exclude all the others, so the one that was killed may have been the whole view.
    if (engine) return true;
    const untouched = addresses.filter(
      (address) => this.#initialMembers.has(address) && !this.#killed.has(address) && !this.#disturbed.has(address),
    );
    return 2 * untouched.length <= addresses.length;
  }

  /** Whether a fault accounts for this failure to join. */
  explains({ message }: Error) {
    if (this.#killed.size > 0 && message.includes('every member stopped while this servant was taking')) return true;
    if (this.failedSyncs && /could not sync .*EIO/.test(message)) return true;
    if (this.slowedDisks && /the disk (did not answer|has still not answered)/.test(message)) return true;
    // A joiner must be on the group's record, so it gives up when the naming service stays out of its reach.
    if ((this.namingFailed || this.namingOutOfReach) && /\benlist on .* timed out after \d+ ms/.test(message))
      return true;
    // A folder that was last used by reference does not hold the name, and only the naming service could confirm it.
    if (this.namingFailed && message.includes('holds Ledger, not ledger')) return true;
    return this.mayHaveLostNames && message.includes('holds another group than the one that is');
  }
}
