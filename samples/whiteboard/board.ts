import type { View } from 'objectgroup';
import { WhiteboardServant, type Stroke } from './gen/whiteboard.js';

/**
 * For a group in causal order. Calls about different strokes commute, so replicas may run them in any order. An erase
 * does not commute with its stroke's draw, but nobody erases what they have not seen, so the draw always comes first.
 */
export default class Board extends WhiteboardServant<Stroke> {
  readonly #strokes = new Map<string, Stroke>();

  draw(line: Stroke): void {
    this.#strokes.set(line.id, line);
  }

  erase(id: string): void {
    this.#strokes.delete(id);
  }

  /** The map's own order is that of arrival, which differs between replicas. */
  strokes(): Stroke[] {
    return [...this.#strokes.values()].sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  get_state(): Iterable<Stroke> {
    return this.strokes();
  }

  async set_state(items: AsyncIterable<Stroke>): Promise<void> {
    this.#strokes.clear();
    for await (const stroke of items) this.draw(stroke);
  }

  view_change({ id, rank, members }: View): void {
    console.log(`view ${id}: rank ${rank} of ${members.length}, ${this.#strokes.size} strokes`);
  }
}
