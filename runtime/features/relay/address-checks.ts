import type { Clock, Timer } from '../../../orb/environment/environment.js';
import type { OfKind } from '../../../orb/wire/message.js';
import type { AddressProbes, Checked } from '../../gcs/peers/address-probes.js';
import { peerFrames, type PeerFrame } from '../../gcs/peers/protocol.js';
import type { Timing } from '../../gcs/timing.js';
import type { RoutedLink } from './routed-link.js';

const MAX_CHECKS_FOR_OTHERS = 256;

/**
 * Checks joiners' addresses. A sponsor that reaches a joiner only through a relay cannot dial the address, so it asks
 * the relay.
 */
export class AddressChecks {
  readonly #clock: Clock;
  readonly #timing: Timing;
  readonly #probes: AddressProbes;
  readonly #timers = new Set<Timer>();
  readonly #asked = new Map<number, { readonly relay: RoutedLink; readonly done: Checked }>();
  #numbers = 0;
  #forOthers = 0;

  constructor(clock: Clock, timing: Timing, probes: AddressProbes) {
    this.#clock = clock;
    this.#timing = timing;
    this.#probes = probes;
  }

  /**
   * A failure may be due to the path and not the address, so the check is repeated until there has been time to find
   * another path.
   */
  check(link: RoutedLink, done: Checked, since = this.#clock.now()): void {
    const { relay } = link;
    const { failureTimeoutMs, heartbeatMs } = this.#timing;
    const lastChance = this.#clock.now() - since > failureTimeoutMs;
    const checked: Checked = (problem) => {
      if (problem === undefined || lastChance) done(problem);
      else this.#after(heartbeatMs, () => this.check(link, done, since));
    };
    if (relay) this.#ask(relay, link, checked);
    else this.#probes.probe(link.identity, checked);
  }

  /**
   * Dials only the address of a process that is linked to this one, and never an address that the requester supplies.
   */
  onCheck(requester: RoutedLink, subject: RoutedLink | undefined, number: number): void {
    const answer: Checked = (problem) =>
      requester.send([
        peerFrames.encode({ kind: 'checked', number, problems: problem === undefined ? [] : [problem] }),
      ]);
    if (!subject?.direct.connected || this.#forOthers >= MAX_CHECKS_FOR_OTHERS) return answer('its relay cannot check');
    this.#forOthers++;
    this.#probes.probe(subject.identity, (problem) => {
      this.#forOthers--;
      answer(problem);
    });
  }

  onChecked(relay: RoutedLink, { number, problems }: OfKind<PeerFrame, 'checked'>): void {
    const asked = this.#asked.get(number);
    if (asked?.relay === relay) asked.done(problems[0]);
  }

  close(): void {
    for (const timer of this.#timers) timer.cancel();
  }

  #after(delayMs: number, action: () => void): Timer {
    const timer = this.#clock.after(delayMs, () => {
      this.#timers.delete(timer);
      action();
    });
    this.#timers.add(timer);
    return timer;
  }

  #ask(relay: RoutedLink, subject: RoutedLink, done: Checked): void {
    const number = ++this.#numbers;
    const finish: Checked = (problem) => {
      timer.cancel();
      this.#timers.delete(timer);
      this.#asked.delete(number);
      done(problem);
    };
    const timer = this.#after(this.#timing.failureTimeoutMs * 3, () => finish('its relay does not answer'));
    this.#asked.set(number, { relay, done: finish });
    relay.send([peerFrames.encode({ kind: 'check', number, process: subject.identity.process })]);
  }
}
