import type { Resident } from './calls/chosen-reads.js';
import { GroupTarget } from './calls/group-target.js';
import { MemberLinks } from './calls/member-link.js';
import type { Notice, Request } from './calls/protocol.js';
import { Route } from './calls/route.js';
import { Subscription } from './calls/subscription.js';
import type { Environment } from './environment.js';
import { BAD_INV_ORDER, type Completion } from './exceptions.js';
import type { Closure } from './link/transport.js';
import type { ReferenceParser } from './operation.js';
import { referenceTo, type Reference } from './reference.js';
import { parseReference, type Profile } from './reference-string.js';
import { deferred, within } from './waiting.js';

/** One process's access to object groups. */
export interface ORB {
  /** A string that any process can turn back into the reference, with no naming service. */
  object_to_string(reference: Reference): string;
  string_to_object(text: string): Reference;
  /** Leaves this ORB's groups, lets its calls finish, and closes its links. The process can then exit. */
  shutdown(): Promise<void>;
}

/** Finds a group whose known members are all gone. Throws OBJECT_NOT_EXIST if it was destroyed. */
export type Locator = (groupId: string, registry: readonly string[]) => Promise<readonly string[]>;

const FINISH_MS = 5000;

/** Makes references, and keeps one route for each group that any of them still points at. */
export class Broker {
  locator: Locator | undefined;
  /** Finds this ORB's member of a group: the one with this id, or else the fittest. */
  resident: ((groupId: string, id?: string) => Resident | undefined) | undefined;
  readonly #environment: Environment;
  readonly #zone: string | undefined;
  readonly #links: MemberLinks;
  readonly #routes = new Map<string, WeakRef<Route>>();
  readonly #retained = new Set<Route>();
  readonly #collected = new FinalizationRegistry<string>((key) => {
    if (!this.#routes.get(key)?.deref()) this.#routes.delete(key);
  });
  readonly #subscriptions = new Set<Subscription>();
  #nextChannel = 1;
  #closed = false;

  constructor(environment: Environment, zone: string | undefined) {
    this.#environment = environment;
    this.#zone = zone;
    this.#links = new MemberLinks(environment);
  }

  get host(): string {
    return this.#environment.host;
  }

  readonly parse: ReferenceParser = (text) => this.reference(parseReference(text));

  /** `service` names a group that is the runtime's own. Interceptors do not see calls to it. */
  reference(profile: Profile, service?: string): Reference {
    const environment = this.#environment;
    const name = nameOf(profile.ids);
    const intercepted = service === undefined && Boolean(environment.interceptors?.caller?.length);
    const label = service ?? `group ${name}`;
    const route = this.#route(profile, label);
    const subscribe = (timeoutMs: number): Subscription => this.#subscribe(profile, route, label, timeoutMs);
    route.contact.learn(profile.addresses);
    return referenceTo(
      new GroupTarget(profile, route, { environment, parse: this.parse, name, intercepted, subscribe }),
    );
  }

  /** Sends one request to one process, apart from any route, and gives its first answer. `answered` is told who gave it. */
  ask(
    address: string,
    request: (channel: number) => Request,
    limitMs: number,
    answered?: (process: string) => void,
  ): Promise<Notice | Closure> {
    if (this.#closed) return Promise.resolve({ reason: 'the ORB was shut down' });
    const channel = this.#nextChannel++;
    const answer = deferred<Notice | Closure>();
    const link = this.#links.to(address);
    link.subscribe(channel, { notice: answer.resolve, closed: answer.resolve });
    link.send(request(channel));
    return within(this.#environment.clock, limitMs, answer.promise, () => ({ reason: 'it does not answer' })).finally(
      () => {
        if (link.process !== undefined) answered?.(link.process);
        link.send({ kind: 'detach', channel });
        link.unsubscribe(channel);
      },
    );
  }

  async close(): Promise<void> {
    const finished = Promise.all(this.#liveRoutes().map((route) => route.finish()));
    await within(this.#environment.clock, FINISH_MS, finished, () => []);
    this.#closed = true;
    for (const subscription of [...this.#subscriptions]) subscription.cancel();
    for (const route of this.#liveRoutes()) route.end(shutDown);
    this.#links.close();
  }

  #subscribe({ groupId, registry }: Profile, route: Route, label: string, timeoutMs: number): Subscription {
    if (this.#closed) throw shutDown('no');
    const subscription: Subscription = new Subscription({
      zone: this.#zone,
      clock: this.#environment.clock,
      links: this.#links,
      channel: this.#nextChannel++,
      groupId,
      label,
      guide: route.contact,
      locate: () => this.locator?.(groupId, registry),
      timeoutMs,
      stopped: () => this.#subscriptions.delete(subscription),
    });
    this.#subscriptions.add(subscription);
    subscription.start();
    return subscription;
  }

  #liveRoutes(): Route[] {
    return [...this.#routes.values()].flatMap((route) => route.deref() ?? []);
  }

  #route({ groupId, registry }: Profile, label: string): Route {
    // Every naming service has the same group id, and is told from the others by its addresses.
    const key = JSON.stringify([groupId, registry]);
    let route = this.#routes.get(key)?.deref();
    if (route) return route;
    route = new Route({
      environment: this.#environment,
      links: this.#links,
      channel: this.#nextChannel++,
      groupId,
      label,
      zone: this.#zone,
      locate: () => this.locator?.(groupId, registry),
      resident: (id) => this.resident?.(groupId, id),
      retain: (each, needed) => (needed ? this.#retained.add(each) : this.#retained.delete(each)),
    });
    if (this.#closed) route.end(shutDown);
    this.#routes.set(key, new WeakRef(route));
    this.#collected.register(route, key);
    return route;
  }
}

function shutDown(completed: Completion): BAD_INV_ORDER {
  return new BAD_INV_ORDER('the ORB was shut down', completed);
}

/** `Bank::Account` for `IDL:Bank/Account:1.0`. */
export function nameOf(ids: readonly string[]): string {
  return (ids[0] ?? '').replace(/^IDL:(.*):[\d.]+$/s, '$1').replaceAll('/', '::');
}
