import { INITIALIZE } from '../../../orb/exceptions.js';
import type { EventLogger } from '../../../orb/log-events.js';
import type { CoordinationStore } from '../coordination-store.js';
import { parseEngineUrl } from '../engine-url.js';

const ZOOKEEPER_CLIENT = 'node-zookeeper-client';

/** Loads the URL's driver. The servers are first dialled when something is asked of them. */
export async function openStore(url: string, logger: EventLogger): Promise<CoordinationStore> {
  const settings = parseEngineUrl(url);
  if (settings.scheme === 'etcd') {
    const { EtcdStore } = await import('../etcd/etcd-store.js');
    return new EtcdStore(settings, logger);
  }
  const { ZooKeeperStore } = await import('../zookeeper/zookeeper-store.js').catch(explainMissingClient);
  return new ZooKeeperStore(settings, logger);
}

function explainMissingClient(error: unknown): never {
  const missing = error instanceof Error && 'code' in error && error.code === 'ERR_MODULE_NOT_FOUND';
  if (!missing || !error.message.includes(`'${ZOOKEEPER_CLIENT}'`)) throw error;
  throw new INITIALIZE(`a zookeeper:// engine needs one more package: npm install ${ZOOKEEPER_CLIENT}@1.1.3`);
}
