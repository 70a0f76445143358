/** Real protocol bugs, each as one change to one source file. */
export const plantedBugs: { name: string; file: string; from: string; to: string }[] = [
  {
    name: 'reply before all members hold the call',
    file: 'runtime/toolkit/order/total-order.ts',
    from: 'const stable = Math.min(...this.#acknowledged.values());',
    to: 'const stable = Math.max(...this.#acknowledged.values());',
  },
  {
    name: 'leave the replies out of the state',
    file: 'runtime/replica/reply-table.ts',
    from: "yield { kind: 'session', id, last, activeAt };",
    to: "yield { kind: 'session', id, last: 0, activeAt }; continue;",
  },
  {
    name: 'serve reads without a lease',
    file: 'runtime/toolkit/membership/tenure.ts',
    from: '!this.order.wedged && roster.leased',
    to: 'true',
  },
  {
    name: 'serve reads without waiting for the calls that are held',
    file: 'runtime/toolkit/order/read-fence.ts',
    from: 'position: order.held',
    to: 'position: 0',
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
    from: '!members.every(({ id }) => answers.has(id))',
    to: 'answers.size < members.length - 1',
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
];
