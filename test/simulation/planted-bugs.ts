import { STORY_CYCLE } from './stories.js';

/** The seeds `first`, `first + step` and so on: those that run the code of one policy. */
type Among = { first: number; step: number };
const story = (first: number): Among => ({ first: first % 2 ? first : first + STORY_CYCLE, step: 2 * STORY_CYCLE });
const COHORT: Among = { first: 9, step: 10 };
const CAUSAL: Among = { first: 3, step: 14 };
const FIFO: Among = { first: 13, step: 14 };

/** Real protocol bugs, each as one change to one source file. */
export const plantedBugs: { name: string; among?: Among; file: string; from: string; to: string }[] = [
  {
    name: 'reply before all members hold the call',
    file: 'runtime/toolkit/order/total-order.ts',
    from: 'const stable = Math.min(...this.#acknowledged.values());',
    to: 'const stable = Math.max(...this.#acknowledged.values());',
  },
  {
    name: 'leave the replies out of the state',
    file: 'runtime/replica/reply-table.ts',
    from: "yield { kind: 'session', id, last, activeAt, contact };",
    to: "yield { kind: 'session', id, last: 0, activeAt, contact }; continue;",
  },
  {
    name: 'serve reads without a lease',
    file: 'runtime/toolkit/membership/tenure.ts',
    from: 'this.order.wedged ? -Infinity : roster.leasedUntil',
    to: 'Infinity',
  },
  {
    name: 'serve reads without waiting for the calls that are held',
    file: 'runtime/toolkit/order/read-fence.ts',
    from: 'position: order.held',
    to: 'position: 0',
  },
  {
    name: 'secede without running the calls that are held',
    among: story(5),
    file: 'runtime/toolkit/membership/group-endpoint.ts',
    from: 'cut: Math.min(order.held, cut)',
    to: 'cut: order.delivered.position',
  },
  {
    name: 'accept a minority view',
    file: 'runtime/toolkit/engines/engine.ts',
    from: 'return twice > voters.length ||',
    to: 'return twice > 0 ||',
  },
  {
    name: 'let either half win a tie',
    file: 'runtime/toolkit/engines/engine.ts',
    from: 'return twice > voters.length ||',
    to: 'return twice >= voters.length ||',
  },
  {
    name: 'count out the dead without a lease',
    file: 'runtime/toolkit/membership/roster.ts',
    from: 'other.countedOut = other',
    to: 'other.countedOut = true || other',
  },
  {
    name: 'take a refusal from another host as proof of death',
    file: 'runtime/toolkit/peers/peer-link.ts',
    from: 'link === this.#dialling && vacant',
    to: "link === this.#dialling && reason.includes('refused')",
  },
  {
    name: "exclude a slow member on one other's word",
    among: story(4),
    file: 'runtime/toolkit/peers/detector/verdict.ts',
    from: 'opinions.every((opinion) => opinion?.failed)',
    to: 'opinions.some((opinion) => opinion?.failed)',
  },
  {
    name: 'ignore a view that was already accepted',
    file: 'runtime/toolkit/engines/embedded.ts',
    from: 'round.decision = fromWire(frame.accepted[0]);',
    to: '',
  },
  {
    name: "run a caller's later batch when an earlier one was lost",
    file: 'runtime/replica/state-machine.ts',
    from: 'request.after <= session.last',
    to: 'true',
  },
  {
    name: 'finish ALL with one reply missing',
    file: 'orb/calls/call.ts',
    from: 'const enough = this.style === MAJORITY ? Math.floor(members.length / 2) + 1 : this.wanted;',
    to: 'const enough = this.style === MAJORITY ? Math.floor(members.length / 2) + 1 : this.wanted || members.length - 1;',
  },
  {
    name: 'repeat a call to another group under a new number',
    file: 'runtime/replica/outbound-calls.ts',
    from: 'Math.max(this.#lastNumber + 1, position * 1024)',
    to: 'Math.max(this.#lastNumber + 1, Math.floor(this.#clock.wallTime()))',
  },
  {
    name: "overwrite another member's decision in the engine",
    file: 'runtime/toolkit/engines/coordinated.ts',
    from: 'if (latest && latest.view.id > view.id) return latest;',
    to: 'if (latest && latest.view.id > view.id) Object.assign(latest.view, { id: view.id });',
  },
  {
    name: 'resume from a block whose flush has failed',
    among: { first: 1, step: 2 },
    file: 'runtime/storage/data-folder.ts',
    from: 'if (readable) readable = await this.#confirm(readable);',
    to: 'if (manifest.open) await this.files.flush(manifest.open);',
  },
  {
    name: 'acknowledge a call before it is flushed',
    file: 'runtime/storage/folder-archive.ts',
    from: 'await files.flush(open);',
    to: '',
  },
  {
    name: 'resume from data folders without waiting for the whole last view',
    file: 'runtime/boa/election.ts',
    from: 'if (missing.length > 0) {',
    to: 'if (missing.length >= last.members.length) {',
  },
  {
    name: 'in causal order, name only what the sender has delivered',
    among: CAUSAL,
    file: 'runtime/toolkit/order/lane-order.ts',
    from: "ordering === 'causal' ? this.#lanes.held",
    to: "ordering === 'causal' ? this.#lanes.delivered",
  },
  {
    name: 'in FIFO order, let a lane go past a barrier before the others have come to it',
    among: FIFO,
    file: 'runtime/toolkit/order/lanes.ts',
    from: 'this.#lanes.every(({ head }) => head)',
    to: 'true',
  },
  {
    name: 'in FIFO order, let a read among the calls overtake what other callers have done',
    among: FIFO,
    file: 'runtime/replica/loose-calls.ts',
    from: "? 'causal' : promised",
    to: '? promised : promised',
  },
  {
    name: 'hold casts as they come, though they took different ways into the zone',
    among: story(7),
    file: 'runtime/toolkit/order/total-order.ts',
    from: 'this.#overtakers.set(cast.position, cast);',
    to: 'this.#overtakers.set(this.held + 1, { ...cast, position: this.held + 1 });',
  },
  {
    name: "let a target's protocol begin while its source is still voting",
    among: story(2),
    file: 'runtime/sources/tether.ts',
    from: ' && reading.settled',
    to: '',
  },
  {
    name: "let a coordinator reply before all hold the call's update",
    among: COHORT,
    file: 'runtime/replica/cohort/cohort.ts',
    from: 'if (round) round.withheld.push(action);',
    to: 'if (false) round.withheld.push(action);',
  },
  {
    name: "let a new coordinator's call to another group pass for a new one",
    among: COHORT,
    file: 'runtime/replica/cohort/keyed-calls.ts',
    from: '${what} ${repeats}',
    to: '${what} ${repeats} ${inherited}',
  },
  {
    name: "do not cast again a coordinator's update that was lost with a view",
    among: COHORT,
    file: 'runtime/replica/cohort/coordinator.ts',
    from: '[log.views, log.gathered]',
    to: '[log.views, sent]',
  },
  {
    name: 'do not cast again a proposal that was lost with a view',
    among: story(1),
    file: 'runtime/services/outbox.ts',
    from: 'letter.sent = false;',
    to: '',
  },
  {
    name: "give a joiner the group services' latest standing, and not that of its state",
    among: story(1),
    file: 'runtime/services/council.ts',
    from: 'wireStanding.encode(this.reached)',
    to: 'wireStanding.encode(this.latest ?? this.reached)',
  },
  {
    name: 'answer a flush without waiting out the leases',
    file: 'runtime/toolkit/membership/flush.ts',
    from: 'if (waitMs < 0)',
    to: 'if (true)',
  },
  {
    name: "time a lease from the pong's arrival",
    file: 'runtime/toolkit/peers/peer.ts',
    from: 'frame.sentAt + timing.leaseMs',
    to: 'environment.clock.now() + timing.leaseMs',
  },
  {
    name: 'resume from data folders without waiting for an expected joiner',
    file: 'runtime/boa/election.ts',
    from: '...peers.flatMap(',
    to: '...[].flatMap(',
  },
  {
    name: 'send a call again after its session has expired',
    file: 'orb/calls/session.ts',
    from: '(call.number >= first && call.sends === 1)',
    to: 'true',
  },
  {
    name: "take a peer's silence for its death",
    file: 'runtime/toolkit/peers/peer.ts',
    from: 'this.suspected = true;',
    to: "this.suspected = true; this.death = 'it is silent';",
  },
  {
    name: 'discard the membership of a member that is cut off',
    file: 'runtime/boa/lookout.ts',
    from: '} else if (reasonToStop !== undefined) {',
    to: '} else if (true) {',
  },
];
