import assert from 'node:assert/strict';
import { ALL } from 'objectgroup';
import type { Stage } from '../stage.js';
import { Exchange, Screen } from './gen/ticker.js';
import Board from './screen.js';

const SYMBOLS = ['ACME', 'INITECH', 'WONKA', 'TYRELL'];
const SCREENS = 20;

export default async function demo(stage: Stage): Promise<void> {
  stage.narrate(`Starting two replicas of the exchange, one screen in its own process and ${SCREENS} in this one.`);
  const { naming } = await stage.open();
  const source = new URL('exchange.ts', import.meta.url);
  const [oldestExchange, oldestScreen] = await Promise.all([
    stage.serve('exchange A', source, 'exchange'),
    stage.serve('screen', new URL('screen.ts', import.meta.url), 'screens'),
  ]);
  await stage.serve('exchange B', source, 'exchange');
  const boards = Array.from({ length: SCREENS }, () => new Board());
  for (const board of boards) await naming.serve('screens', board);
  const exchange = await naming.resolve('exchange', Exchange);
  const screens = await naming.resolve('screens', Screen);
  await exchange.connect(screens);

  const prices = new Map<string, number>();
  let quotes = 0;
  const trade = async (symbol: string): Promise<void> => {
    prices.set(symbol, (await exchange.trade(symbol)).cents);
    quotes++;
  };
  const trading = async (event: () => Promise<unknown>): Promise<void> => {
    await stage.amid(
      SYMBOLS.map((symbol) => () => trade(symbol)),
      event,
    );
    stage.report(`${quotes} quotes so far`);
  };

  stage.narrate('Killing the oldest exchange, which is the one that sends, with SIGKILL in mid-stream.');
  await trading(() => oldestExchange.kill());
  stage.narrate('Killing the oldest screen, which passes the quotes on to the others.');
  await trading(() => oldestScreen.kill());
  stage.narrate('One more screen joins in mid-stream.');
  const latecomer = new Board();
  await trading(() => naming.serve('screens', latecomer));

  stage.narrate('Asking every screen what it was shown.');
  const replies = await screens.$collect(ALL).shown();
  const shown = replies.map((reply) => (reply.status === 'fulfilled' ? reply.value : reply.reason.message));
  const late = shown.pop() ?? '';
  assert.deepEqual(shown, new Array(SCREENS).fill(`1-${quotes}`));
  assert.match(late, new RegExp(`^\\d+-${quotes}$`));
  for (const board of [...boards, latecomer]) assert.deepEqual(board.prices, prices);
  stage.report(`${shown.length} screens saw quotes 1-${quotes} and the latecomer ${late}, with no gap or repeat`);
  stage.report(
    `all have the last prices: ${[...prices].map(([symbol, cents]) => `${symbol} ${cents / 100}`).join(', ')}`,
  );
}
