import type { Simulation } from '../support/simulation.js';
import { rapidCalls, type Caller } from './workload.js';

/**
 * Pauses every process for some minutes, with calls under way, and resets the callers' connections. That outlasts the
 * timers of sessions, joins and disks at no cost, since a paused process sends no heartbeats.
 */
export async function pauseEverything(sim: Simulation, callers: Caller[]) {
  const { scheduler, network, between } = sim;
  const underWay = callers.map((caller) => rapidCalls(sim, caller, sim.pick([5000, 1_200_000, 1_200_000])));
  await scheduler.sleep(between(2, 12) * network.delayMs);
  const members = sim.groups.flatMap(({ running }) => running.map(({ process }) => process));
  const processes = [...members, ...callers.map(({ process }) => process), ...(sim.naming ? [sim.naming] : [])];
  const lengthMs = between(240_000, 480_000);
  sim.note(`every process is paused, for ${lengthMs.toFixed(0)} ms`);
  sim.faults.onDisturbance(members.map(({ address }) => address));
  sim.faults.slowedDisks = true;
  // A member takes its time from each cast, and may read one from before the pause.
  for (const { history } of sim.groups) if (history.clocks) history.clocks.suspendedMs += lengthMs;
  for (const process of processes) process.pause();
  for (const { process } of callers) for (const { address } of members) network.sever(process.address, address);
  const spreadMs = sim.pick([0.01, 0.5, 2]) * sim.failureTimeoutMs;
  await Promise.all(
    processes.map((each) => scheduler.sleep(lengthMs + between(0, spreadMs)).then(() => each.resume())),
  );
  return underWay;
}
