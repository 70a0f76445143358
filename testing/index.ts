/// <reference types="node" preserve="true" />
import { checkKeys } from '../orb/object/call-options.js';
import type { DetectorOptions } from '../runtime/features/relay/qos.js';
import { checkLayers, type OwnLayers } from '../runtime/gcs/layers/catalogue.js';
import { SimulatedCluster, type Cluster } from './cluster.js';
import { World } from './world.js';

export type { Cluster, TestMember, TestProcess } from './cluster.js';

export interface SimulationOptions {
  /** Decides every delay, so that a test runs the same way each time. 1 by default. */
  readonly seed?: number;
  /** What every process is given as `init`'s `layers`. */
  readonly layers?: OwnLayers;
  /** What every process is given as `init`'s `detector`. */
  readonly detector?: boolean | DetectorOptions;
}

const LIMIT_MS = 3_600_000;

/**
 * Runs a test against the real runtime on a virtual clock and network: no sockets, and no waiting. Virtual time moves
 * whenever the test and the servants are waiting, so they should wait on nothing but the cluster.
 */
export async function simulate<T>(test: (cluster: Cluster) => Promise<T>, options: SimulationOptions = {}): Promise<T> {
  checkKeys('simulation option', options, ['seed', 'layers', 'detector']);
  checkLayers(options.layers ?? {});
  const world = new World(options.seed ?? 1);
  world.layers = options.layers;
  world.detector = options.detector;
  return world.scheduler.drive(new SimulatedCluster(world).open().then(test), LIMIT_MS);
}
