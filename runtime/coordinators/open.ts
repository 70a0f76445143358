import type { EventLogger } from '../../orb/log-events.js';
import { INITIALIZE } from '../../orb/exceptions.js';
import type { Coordinator } from '../toolkit/engines/coordinator.js';
import { parseEngineUrl } from './engine-url.js';

const ZOOKEEPER_CLIENT = 'node-zookeeper-client';

/** Loads the URL's driver. The servers are first dialled when something is asked of them. */
export async function openCoordinator(url: string, logger: EventLogger): Promise<Coordinator> {
  const settings = parseEngineUrl(url);
  if (settings.scheme === 'etcd') {
    const { EtcdCoordinator } = await import('./etcd/coordinator.js');
    return new EtcdCoordinator(settings, logger);
  }
  const { ZooKeeperCoordinator } = await import('./zookeeper/coordinator.js').catch(explainMissingClient);
  return new ZooKeeperCoordinator(settings, logger);
}

function explainMissingClient(error: unknown): never {
  const missing = error instanceof Error && 'code' in error && error.code === 'ERR_MODULE_NOT_FOUND';
  if (!missing || !error.message.includes(`'${ZOOKEEPER_CLIENT}'`)) throw error;
  throw new INITIALIZE(`a zookeeper:// engine needs one more package: npm install ${ZOOKEEPER_CLIENT}@1.1.3`);
}
