import { EventChannelServant, NotSubscribed, type Notice } from './gen/event-channel.js';

interface Topic {
  /** How many events have gone from the front of `backlog`. */
  dropped: number;
  readonly backlog: string[];
  /** The last number that each subscriber has acknowledged. */
  readonly cursors: Map<string, number>;
}

/** It knows nothing of disks: `--data` makes it durable. */
export default class Channel extends EventChannelServant<[string, Topic]> {
  readonly #topics = new Map<string, Topic>();

  subscribe(name: string, subscriber: string): void {
    const topic = this.#topics.get(name) ?? { dropped: 0, backlog: [], cursors: new Map<string, number>() };
    this.#topics.set(name, topic);
    if (!topic.cursors.has(subscriber)) topic.cursors.set(subscriber, topic.dropped + topic.backlog.length);
  }

  unsubscribe(name: string, subscriber: string): void {
    const topic = this.#topics.get(name);
    topic?.cursors.delete(subscriber);
    if (topic?.cursors.size) trim(topic);
    else this.#topics.delete(name);
  }

  publish(name: string, text: string): void {
    this.#topics.get(name)?.backlog.push(text);
  }

  fetch(name: string, subscriber: string, most: number): Notice[] {
    const [{ dropped, backlog }, cursor] = this.#subscription(name, subscriber);
    const texts = backlog.slice(cursor - dropped, cursor - dropped + most);
    return texts.map((text, index) => ({ number: cursor + index + 1, text }));
  }

  acknowledge(name: string, subscriber: string, number: number): void {
    const [topic, cursor] = this.#subscription(name, subscriber);
    topic.cursors.set(subscriber, Math.max(cursor, Math.min(number, topic.dropped + topic.backlog.length)));
    trim(topic);
  }

  backlog(name: string): number {
    return this.#topics.get(name)?.backlog.length ?? 0;
  }

  get_state(): Iterable<[string, Topic]> {
    return this.#topics;
  }

  async set_state(topics: AsyncIterable<[string, Topic]>): Promise<void> {
    this.#topics.clear();
    for await (const [name, topic] of topics) this.#topics.set(name, topic);
  }

  #subscription(name: string, subscriber: string): [Topic, number] {
    const topic = this.#topics.get(name);
    const cursor = topic?.cursors.get(subscriber);
    if (!topic || cursor === undefined) throw new NotSubscribed();
    return [topic, cursor];
  }
}

function trim(topic: Topic): void {
  topic.dropped += topic.backlog.splice(0, Math.min(...topic.cursors.values()) - topic.dropped).length;
}
