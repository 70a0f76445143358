import type { Clock } from '../../../../orb/environment.js';
import type { OfKind } from '../../../../orb/link/message.js';
import type { Timing } from '../../timing.js';
import type { Identity } from '../peer-link.js';
import { peerFrames, type PeerFrame } from '../protocol.js';
import type { RoutedLink } from './routed-link.js';

type Done = (problem: string | undefined) => void;
/** Dials the address afresh. Calls back with what is wrong, unless that very process answers there. */
export type CheckAddress = (identity: Identity, done: Done) => void;

const MAX_CHECKS_FOR_OTHERS = 256;

/** A sponsor that reaches a joiner only through a relay cannot check the joiner's address, so the relay does. */
export class AddressChecks {
  readonly #clock: Clock;
  readonly #timing: Timing;
  readonly #dial: CheckAddress;
  readonly #asked = new Map<number, { readonly relay: RoutedLink; readonly done: Done }>();
  #numbers = 0;
  #forOthers = 0;

  constructor(clock: Clock, timing: Timing, dial: CheckAddress) {
    this.#clock = clock;
    this.#timing = timing;
    this.#dial = dial;
  }

  /** A failure may be the path's and not the address's, so it stands only once there has been time to find another. */
  check(link: RoutedLink, done: Done, since = this.#clock.now()): void {
    const { relay } = link;
    const { failureTimeoutMs, heartbeatMs } = this.#timing;
    const lastChance = this.#clock.now() - since > failureTimeoutMs;
    const checked: Done = (problem) => {
      if (problem === undefined || lastChance) done(problem);
      else this.#clock.after(heartbeatMs, () => this.check(link, done, since));
    };
    if (relay) this.#ask(relay, link, checked);
    else this.#dial(link.identity, checked);
  }

  /** Only the address of a process that is linked to this one is dialled, never one that the asker names. */
  onCheck(asker: RoutedLink, subject: RoutedLink | undefined, number: number): void {
    const answer: Done = (problem) =>
      asker.send([peerFrames.encode({ kind: 'checked', number, problems: problem === undefined ? [] : [problem] })]);
    if (!subject?.direct.connected || this.#forOthers >= MAX_CHECKS_FOR_OTHERS) return answer('its relay cannot check');
    this.#forOthers++;
    this.#dial(subject.identity, (problem) => {
      this.#forOthers--;
      answer(problem);
    });
  }

  onChecked(relay: RoutedLink, { number, problems }: OfKind<PeerFrame, 'checked'>): void {
    const asked = this.#asked.get(number);
    if (asked?.relay === relay) asked.done(problems[0]);
  }

  #ask(relay: RoutedLink, subject: RoutedLink, done: Done): void {
    const number = ++this.#numbers;
    const finish: Done = (problem) => {
      timer.cancel();
      this.#asked.delete(number);
      done(problem);
    };
    const timer = this.#clock.after(this.#timing.failureTimeoutMs * 3, () => finish('its relay does not answer'));
    this.#asked.set(number, { relay, done: finish });
    relay.send([peerFrames.encode({ kind: 'check', number, process: subject.identity.process })]);
  }
}
