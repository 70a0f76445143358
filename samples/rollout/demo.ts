import assert from 'node:assert/strict';
import { ALL, type AnyValue, type Ballot, type Vote } from 'objectgroup';
import type { Stage } from '../stage.js';
import ResizableCache from './cache.js';
import { Cache } from './gen/rollout.js';

const CACHE = new URL('cache.ts', import.meta.url);

/** The member in the demo's own process, which proposes. It can hold a phase open while something happens. */
class Deployer extends ResizableCache {
  meanwhile: (() => Promise<void>) | undefined;

  override async $vote(ballot: Ballot): Promise<Vote> {
    await this.meanwhile?.();
    return super.$vote(ballot);
  }

  protected override say(line: string): void {
    console.log(`    D | ${line}`);
  }
}

export default async function demo(stage: Stage): Promise<void> {
  stage.narrate('Starting four members that vote on their cache size. C has the least memory, and D proposes.');
  const { naming } = await stage.open();
  const flags = ['--services', '{"voteOn":["state"]}', '--attributes', '{"version":1}'];
  const oldest = await stage.serve('A', CACHE, 'cache', flags);
  await stage.serve('B', CACHE, 'cache', flags);
  process.env.CACHE_CAPACITY_MB = '1024';
  await stage.serve('C', CACHE, 'cache', flags);
  delete process.env.CACHE_CAPACITY_MB;
  const deployer = new Deployer();
  const { services } = await naming.serve('cache', deployer, { attributes: { version: 1 } });
  const cache = await naming.resolve('cache', Cache);

  const seen: AnyValue[] = [];
  const changes = cache.$watch()[Symbol.asyncIterator]();
  const watchUntil = async (size: number | null): Promise<void> => {
    do {
      const next = await changes.next();
      assert(!next.done, 'the subscription ended');
      seen.push(next.value.state);
      stage.report(
        `the subscriber sees ${next.value.view.members.length} members, and ${JSON.stringify(next.value.state ?? 0)} MB`,
      );
    } while (seen.at(-1) !== size);
  };
  const rollOut = async (size: number, inForce: number): Promise<void> => {
    const { approved, phase, reason } = await services.setState(size);
    stage.report(
      `${size} MB was ${approved ? 'approved' : 'rejected'} in phase ${phase}${reason ? `: ${reason}` : ''}`,
    );
    for (const reply of await cache.$collect(ALL).megabytes())
      assert.equal(reply.status === 'fulfilled' && reply.value, inForce, 'a member runs with another size');
    if (approved) await watchUntil(size);
  };
  await watchUntil(null);

  stage.narrate('Rolling out 512 MB.');
  await rollOut(512, 512);

  stage.narrate('Rolling out 2048 MB, which C vetoes.');
  await rollOut(2048, 512);

  stage.narrate(
    'Rolling out 768 MB, and killing A with SIGKILL in phase 1. The default vote, REJECT, stands in for it.',
  );
  deployer.meanwhile = () => oldest.kill();
  await rollOut(768, 512);

  stage.narrate('Rolling out 1024 MB to those that are left.');
  await rollOut(1024, 1024);
  await changes.return?.();
  assert.deepEqual([...new Set(seen)], [null, 512, 1024], 'the subscriber saw a size that was not approved');
  stage.report('the subscriber saw only the approved sizes, in order');
}
