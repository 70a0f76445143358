import assert from 'node:assert/strict';
import { ALL, init } from 'objectgroup';
import type { Stage } from '../stage.js';
import { Whiteboard } from './gen/whiteboard.js';

const MODULE = new URL('board.ts', import.meta.url);
const STROKES_A_ROUND = 300;

export default async function demo(stage: Stage): Promise<void> {
  stage.narrate('Creating a group in causal order, and starting three members.');
  const { orb, boa, naming } = await stage.open();
  const board = await boa.create_group(Whiteboard, { stack: 'causal' });
  await naming.bind('whiteboard', board);
  const first = await stage.serve('A', MODULE, 'whiteboard');
  for (const label of ['B', 'C']) await stage.serve(label, MODULE, 'whiteboard');

  const inked: string[] = [];
  let [drawn, erased] = [0, 0];
  /** Each artist is a caller of its own, so they are spread over the members. One stroke in ten is in ink. */
  const artist = async (name: string, going: () => boolean): Promise<void> => {
    const own = await init();
    try {
      const canvas = Whiteboard.narrow(own.orb.string_to_object(orb.object_to_string(board)));
      while (going()) {
        const id = `${name} ${++drawn}`;
        const colour = drawn % 10 === 0 ? 'ink' : 'pencil';
        await canvas.draw({ id, colour, points: [{ x: drawn % 640, y: drawn % 480 }] });
        if (colour === 'ink') inked.push(id);
      }
    } finally {
      await own.orb.shutdown();
    }
  };
  /** Erases the pencil that it sees on one member, through another. */
  const tidy = async (): Promise<void> => {
    const pencil = (await board.strokes()).filter(({ colour }) => colour === 'pencil');
    await Promise.all(pencil.map(({ id }) => board.erase(id)));
    erased += pencil.length;
  };
  const round = async (event: () => Promise<unknown>): Promise<void> => {
    let end = Infinity;
    const going = (): boolean => drawn < end;
    const tidier = async (): Promise<void> => {
      for (const start = drawn + STROKES_A_ROUND; drawn < start;) await tidy();
      const tidyOn = async (): Promise<void> => {
        while (going()) await tidy();
      };
      await Promise.all([event().finally(() => (end = drawn + STROKES_A_ROUND)), tidyOn()]);
    };
    await Promise.all([artist('Ann', going), artist('Bob', going), tidier()]);
    await tidy();

    const replies = await board.$collect(ALL).strokes();
    const pictures = replies.map((reply) => reply.status === 'fulfilled' && reply.value.map(({ id }) => id));
    assert.deepEqual(pictures, new Array(replies.length).fill(inked.sort()));
    assert.equal(erased, drawn - inked.length, 'a stroke was still there after it had been erased');
    stage.report(`${drawn} drawn and ${erased} erased; ${replies.length} members show the same ${inked.length} in ink`);
  };

  stage.narrate('Ann and Bob draw while a third caller erases their pencil. A is killed with SIGKILL meanwhile.');
  await round(() => first.kill());
  stage.narrate('They go on while D joins and receives the drawing.');
  await round(() => stage.serve('D', MODULE, 'whiteboard'));
}
