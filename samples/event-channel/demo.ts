import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PATIENCE_MS, type Actor, type Stage } from '../stage.js';
import { EventChannel } from './gen/event-channel.js';

const MODULE = new URL('channel.ts', import.meta.url);

export default async function demo(stage: Stage): Promise<void> {
  const root = mkdtempSync(join(tmpdir(), 'event-channel-'));
  process.on('exit', () => rmSync(root, { recursive: true, force: true, maxRetries: 3 }));
  const startAll = (): Promise<Actor[]> =>
    Promise.all(['A', 'B'].map((label) => stage.serve(label, MODULE, 'channel', ['--data', join(root, label)])));

  stage.narrate('Starting a channel of two members, each with a data folder.');
  const { naming } = await stage.open();
  const members = await startAll();
  // The calls must outlast the start of new members.
  const channel = (await naming.resolve('channel', EventChannel)).$with({ timeoutMs: PATIENCE_MS });
  await Promise.all([channel.subscribe('news', 'ann'), channel.subscribe('news', 'bob')]);
  await channel.subscribe('sport', 'bob');

  const published = { news: new Array<string>(), sport: new Array<string>() };
  const publish = async (topic: 'news' | 'sport'): Promise<void> => {
    const text = `${topic} ${published[topic].length + 1}`;
    published[topic].push(text);
    await channel.publish(topic, text);
  };
  const catchUp = async (topic: string, subscriber: string, received: string[] = []): Promise<string[]> => {
    for (;;) {
      const notices = await channel.fetch(topic, subscriber, 100);
      const last = notices.at(-1);
      if (!last) return received;
      received.push(...notices.map(({ text }) => text));
      await channel.acknowledge(topic, subscriber, last.number);
    }
  };

  stage.narrate('Ann follows the news while Bob is away. Meanwhile every member gets SIGKILL, and is started again.');
  const ann: string[] = [];
  const jobs = [
    () => publish('news'),
    () => publish('sport'),
    () => publish('news').then(() => catchUp('news', 'ann', ann)),
  ];
  await stage.amid(jobs, () => Promise.all(members.map((member) => member.kill())).then(startAll));
  assert.deepEqual(await catchUp('news', 'ann', ann), published.news);
  stage.report(`Ann has all ${ann.length} news items, and the channel keeps ${await channel.backlog('news')} for Bob`);

  stage.narrate('Bob comes back.');
  for (const topic of ['news', 'sport'] as const) {
    assert.deepEqual(await catchUp(topic, 'bob'), published[topic]);
    assert.equal(await channel.backlog(topic), 0);
    stage.report(`${topic}: all ${published[topic].length} events, once each and in order; the backlog is empty`);
  }
}
