import assert from 'node:assert/strict';
import { ALL } from 'objectgroup';
import type { Actor, Stage } from '../stage.js';
import { BoxOffice, SOLD_OUT } from './gen/tracing.js';
import { interceptors, startTelemetry, tracer } from './telemetry.js';

const MODULE = new URL('box-office.ts', import.meta.url);

export default async function demo(stage: Stage): Promise<void> {
  const lines: string[] = [];
  startTelemetry((line) => {
    lines.push(line);
    stage.report(`caller | ${line}`);
  });

  stage.narrate('Starting the naming service and three members, each a process of its own.');
  const { naming } = await stage.open({ interceptors });
  const members: Actor[] = [];
  for (const label of ['A', 'B', 'C']) members.push(await stage.serve(label, MODULE, 'box-office'));
  const office = (await naming.resolve('box-office', BoxOffice)).$with({ style: ALL });

  /** Makes a call in a trace of its own, and checks that each live member's span is a child of the caller's. */
  const traced = (call: () => Promise<void>, ending: string): Promise<void> =>
    tracer.startActiveSpan('checkout', async (checkout) => {
      await call();
      checkout.end();
      const { traceId, spanId } = checkout.spanContext();
      const childOf = (parent: string, kind: string): RegExp =>
        new RegExp(`trace ${traceId} span (\\w+) parent ${parent} ${kind} BoxOffice/reserve ${ending}`);
      const client = childOf(spanId, 'CLIENT').exec(lines.join('\n'))?.[1];
      assert.ok(client, 'the call has no span under the checkout');
      const children = await Promise.all(members.map((member) => member.says(childOf(client, 'SERVER'))));
      stage.report(`the caller's span ${client} is the parent of ${children.length} replicas': ${children.join(', ')}`);
    });

  stage.narrate('One call, which three replicas run.');
  await traced(async () => assert.equal(await office.reserve(4), 4), 'ok');

  stage.narrate('An exception marks every span.');
  await traced(() => assert.rejects(office.reserve(7), SOLD_OUT), 'SOLD_OUT');

  stage.narrate('Killing rank 0, A, with SIGKILL. The call fails over, and keeps its trace.');
  const killed = members.shift()?.kill();
  await traced(async () => assert.equal(await office.reserve(2), 6), 'ok');
  await killed;
}
