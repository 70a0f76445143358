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

  /** Holds the event if its servant does not serve yet. Returns whether it did. */
  hold(servant: object, event: ReplicaEvent) {
    const held = this.#held.get(servant);
    held?.push(event);
    if (held && event.kind === 'ran') this.#runs.push(event);
    return held !== undefined;
  }

  /**
   * Releases a servant's events once its member serves. Its state may include calls that were run only by a member that
   * never served.
   */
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
