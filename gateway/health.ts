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

export class Health {
  readonly #catalogue: Catalogue;
  /** One function for each watcher, which sends the status if it has changed. */
  readonly #watchers = new Set<() => void>();
  #shuttingDown = false;

  constructor(catalogue: Catalogue) {
    this.#catalogue = catalogue;
  }

  addTo(server: Server): void {
    server.addService(HEALTH.definition, {
      Check: ({ request }: ServerUnaryCall<Request, Response>, respond: sendUnaryData<Response>) => {
        const status = this.#statusOf(request);
        if (status === SERVICE_UNKNOWN) respond({ code: Code.NOT_FOUND, details: 'this process has no such service' });
        else respond(null, { status });
      },
      Watch: (stream: ServerWritableStream<Request, Response>) => this.#watch(stream),
    });
  }

  /** Every service is NOT_SERVING from now on. Watchers are told so, and their calls end. */
  shutDown(): void {
    this.#shuttingDown = true;
    for (const look of this.#watchers) look();
  }

  #watch(stream: ServerWritableStream<Request, Response>): void {
    let told: number | undefined;
    const stop = (): void => {
      clearInterval(timer);
      this.#watchers.delete(look);
    };
    const look = (): void => {
      if (stream.writableNeedDrain) return;
      const status = this.#statusOf(stream.request);
      if (status !== told) stream.write({ status });
      told = status;
      if (!this.#shuttingDown) return;
      stop();
      stream.end();
    };
    const timer = setInterval(look, WATCH_MS).unref();
    this.#watchers.add(look);
    stream.on('cancelled', stop);
    look();
  }

  /** A load balancer may send a call for any group here, so each must have a member that can take it. */
  #statusOf({ service = '' }: Request): number {
    const groups = (service === '' ? this.#catalogue : this.#catalogue.entries.get(service))?.groups;
    if (!groups) return SERVICE_UNKNOWN;
    if (this.#shuttingDown) return NOT_SERVING;
    const served = new Set(groups.filter(({ serving }) => serving).map(({ target }) => target.groupId));
    return served.size > 0 && groups.every(({ target }) => served.has(target.groupId)) ? SERVING : NOT_SERVING;
  }
}
