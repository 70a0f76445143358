import {
  status as Code,
  type sendUnaryData,
  type Server,
  type ServerUnaryCall,
  type ServerWritableStream,
} from '@grpc/grpc-js';
import type { Catalogue } from './catalogue.js';
import { HEALTH } from './standard-service.js';

interface Request {
  readonly service?: string;
}

interface Response {
  readonly status: number;
}

const SERVING = 1;
const NOT_SERVING = 2;
const SERVICE_UNKNOWN = 3;
const WATCH_MS = 100;

export function addHealth(server: Server, catalogue: Catalogue): void {
  server.addService(HEALTH.definition, {
    Check({ request }: ServerUnaryCall<Request, Response>, respond: sendUnaryData<Response>) {
      const status = healthOf(catalogue, request);
      if (status === SERVICE_UNKNOWN) respond({ code: Code.NOT_FOUND, details: 'this process has no such service' });
      else respond(null, { status });
    },
    Watch(stream: ServerWritableStream<Request, Response>) {
      let told: number | undefined;
      const look = (): void => {
        const status = healthOf(catalogue, stream.request);
        if (status === told || stream.writableNeedDrain) return;
        told = status;
        stream.write({ status });
      };
      const timer = setInterval(look, WATCH_MS).unref();
      stream.on('cancelled', () => clearInterval(timer));
      look();
    },
  });
}

/** A load balancer may send a call for any group here, so each must have a member that can take it. */
function healthOf(catalogue: Catalogue, { service = '' }: Request): number {
  const groups = (service === '' ? catalogue : catalogue.offers.get(service))?.groups;
  if (!groups) return SERVICE_UNKNOWN;
  const served = new Set(groups.filter(({ serving }) => serving).map(({ target }) => target.groupId));
  return served.size > 0 && groups.every(({ target }) => served.has(target.groupId)) ? SERVING : NOT_SERVING;
}
