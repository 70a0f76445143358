import type { History, ReplicaEvent } from '../checkers/history.js';

/**
 * A member may run its log, whose last calls nobody was told of, and then lose power before it has resumed the group.
 * Under majorityOf it may also give way to another. So in a durable group, what a servant does after it was given a
 * state counts only once its member serves. This holds the events of one group until then.
 */
export class TentativeEvents {
  readonly #held = new Map<object, ReplicaEvent[]>();
  readonly #runs: ReplicaEvent[] = [];

  begin(servant: object) {
    this.#held.set(servant, []);
  }

  /** Returns false if the event counts at once. */
  hold(servant: object, event: ReplicaEvent) {
    const held = this.#held.get(servant);
    held?.push(event);
    if (held && event.kind === 'ran') this.#runs.push(event);
    return held !== undefined;
  }

  /** The servant's member serves. Its state may hold calls that only a member which never served has run. */
  confirm(servant: { entries: unknown[] }, events: ReplicaEvent[], { replicas }: History) {
    const held = this.#held.get(servant);
    if (!held) return;
    this.#held.delete(servant);
    events.push(...held);
    const known = new Set(replicas.flat().flatMap(({ kind, place }) => (kind === 'ran' ? place : [])));
    const inherited = this.#runs.filter(({ item, place }) => !known.has(place) && servant.entries[place - 1] === item);
    replicas.push([...new Map(inherited.map((run) => [run.place, run])).values()]);
  }
}
