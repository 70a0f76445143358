import type { Server } from '@grpc/grpc-js';
import { deferred, withTimeout } from '../orb/async/waiting.js';
import type { Environment } from '../orb/environment/environment.js';
import { withBases } from '../orb/marshal/interface-type.js';
import { flatten } from '../orb/marshal/proto/type-mapper.js';
import type { InterfaceType } from '../orb/object/operation.js';
import type { Services } from '../orb/transport/grpc-listener.js';
import type { Interceptor } from '../orb/transport/grpc-server.js';
import type { ObjectAdapter } from '../runtime/member/group-boa.js';
import type { Authorizer } from '../runtime/security/authorizer.js';
import { CallsInFlight } from './calls-in-flight.js';
import { Catalogue, ServiceEntry } from './catalogue.js';
import { Health } from './health.js';
import { addReflection } from './reflection.js';
import { forward, type Respond, type UnaryCall } from './unary-call.js';

/** With the time to leave the groups, this stays within the 30 s that Kubernetes gives a pod to stop. */
const DRAIN_MS = 10_000;
/** How long new calls, and GOAWAY, wait for the port to close. */
const HOLD_MS = 2000;

export interface GatewayDeps extends Pick<Environment, 'clock' | 'logger'> {
  readonly adapter: Pick<ObjectAdapter, 'hosted' | 'onHostedChanged'>;
  readonly authorizer: Authorizer | undefined;
}

/** Serves the interfaces of the adapter's groups as unary gRPC, and follows the groups as they come and go. */
export class Gateway implements Services {
  readonly #deps: GatewayDeps;
  readonly #catalogue = new Catalogue();
  readonly #calls: CallsInFlight;
  readonly #health = new Health(this.#catalogue);
  readonly intercept: Interceptor;
  readonly #portClosed = deferred();

  constructor(deps: GatewayDeps) {
    this.#deps = deps;
    this.#calls = new CallsInFlight(deps.clock);
    this.intercept = this.#calls.intercept;
  }

  addTo(server: Server): void {
    const { adapter, authorizer, logger } = this.#deps;
    const routed = new Set<InterfaceType>();
    const follow = (): void => {
      this.#catalogue.update(adapter.hosted);
      for (const { type } of this.#catalogue.groups) {
        if (routed.has(type)) continue;
        routed.add(type);
        for (const each of withBases(type)) this.#addRoutes(server, each);
      }
    };
    this.#health.addTo(server);
    addReflection(server, this.#catalogue, authorizer, logger);
    adapter.onHostedChanged = follow;
    follow();
  }

  /**
   * Turns health to NOT_SERVING, runs no new call, and waits a while for the calls in flight. `goAway` is called only if
   * the port is slow to close: until then, a client that is told to go away connects to this member again.
   */
  async drain(goAway: () => void): Promise<void> {
    const { clock, logger } = this.#deps;
    this.#health.shutDown();
    const drained = this.#calls.drain(HOLD_MS);
    void withTimeout(clock, HOLD_MS, this.#portClosed.promise, goAway);
    // HTTP/2 would send GOAWAY ahead of the health status if both were written in one turn of the event loop.
    await new Promise<void>((resolve) => clock.defer(resolve));
    await withTimeout(clock, DRAIN_MS, drained, () => {
      const fields = { event: 'gateway.drain-timeout', calls: this.#calls.count } as const;
      logger.warn(
        fields,
        `gRPC calls are still in flight after ${DRAIN_MS} ms, so the shutdown stops waiting for them`,
      );
    });
  }

  onPortClosed(): void {
    this.#portClosed.resolve();
    this.#calls.refuseHeld();
  }

  /** A route looks up its group at each call, so an existing route also serves this type. */
  #addRoutes(server: Server, type: InterfaceType): void {
    const service = flatten(type.name);
    const entry = (): ServiceEntry => this.#catalogue.entries.get(service) ?? new ServiceEntry(service, type, []);
    for (const method of type.operations.keys()) {
      const path = `/${service}/${method}`;
      const handle = (call: UnaryCall, respond: Respond): void =>
        forward(entry(), method, call, respond, this.#deps.authorizer);
      this.#calls.paths.add(path);
      server.register(path, handle, toBuffer, (bytes) => bytes, 'unary');
    }
  }
}

function toBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
