import { deferred, withTimeout } from '../async/waiting.js';
import type { Environment } from '../environment/environment.js';
import type { Closure } from '../environment/transport.js';
import { BAD_INV_ORDER, type Completion } from '../exceptions.js';
import type { ReferenceParser } from '../object/operation.js';
import { referenceTo, type Reference } from '../object/reference.js';
import { parseReference, type ReferenceProfile } from '../object/reference-string.js';
import type { Request, ServerMessage } from '../protocol/client-messages.js';
import type { LocalReplica } from './chosen-reads.js';
import { GroupClient } from './group-client.js';
import { GroupTarget } from './group-target.js';
import { MemberLinks } from './member-link.js';
import { Subscription } from './subscription.js';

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

type WithoutChannel<R> = R extends { readonly channel: number } ? Omit<R, 'channel'> : never;
/** A request to one process that is no call, and that needs no session. */
export type ControlRequest = WithoutChannel<Request>;
/** `closed`: the process gave no reply. */
export type ControlReply = ServerMessage | ({ readonly kind: 'closed' } & Closure);

const FINISH_MS = 5000;

/** Makes references, and keeps one GroupClient for each group that a live reference points at. */
export class OrbCore {
  locator: Locator | undefined;
  /** Finds this ORB's member of a group: the one with this id, or else the one best able to serve. */
  localReplica: ((groupId: string, id?: string) => LocalReplica | undefined) | undefined;
  readonly #environment: Environment;
  readonly #zone: string | undefined;
  readonly #links: MemberLinks;
  readonly #clients = new Map<string, WeakRef<GroupClient>>();
  readonly #retained = new Set<GroupClient>();
  readonly #collected = new FinalizationRegistry<string>((key) => {
    if (!this.#clients.get(key)?.deref()) this.#clients.delete(key);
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
  reference(profile: ReferenceProfile, service?: string): Reference {
    const environment = this.#environment;
    const name = nameOf(profile.ids);
    const intercepted = service === undefined && Boolean(environment.interceptors?.caller?.length);
    const client = this.#client(profile, service);
    const subscribe = (timeoutMs: number): Subscription => this.#subscribe(profile, client, timeoutMs);
    client.contact.learn(profile.addresses);
    return referenceTo(
      new GroupTarget(profile, client, { environment, parse: this.parse, name, intercepted, subscribe }),
    );
  }

  /** The target of a reference that may have come from another ORB of this process. */
  adopt(group: Reference): GroupTarget {
    return GroupTarget.of(this.parse(GroupTarget.of(group).stringify()));
  }

  /** Sends one control request to one process, and resolves with the first reply. `answered` is told which process replied. */
  ask(
    address: string,
    request: ControlRequest,
    timeoutMs: number,
    answered?: (process: string) => void,
  ): Promise<ControlReply> {
    if (this.#closed) return Promise.resolve({ kind: 'closed', reason: 'the ORB was shut down' });
    const channel = this.#nextChannel++;
    const reply = deferred<ControlReply>();
    const link = this.#links.to(address);
    const closed = (closure: Closure): void => reply.resolve({ ...closure, kind: 'closed' });
    link.subscribe(channel, { serverMessage: reply.resolve, closed });
    link.send({ ...request, channel });
    const silence = (): ControlReply => ({ kind: 'closed', reason: 'it does not answer' });
    return withTimeout(this.#environment.clock, timeoutMs, reply.promise, silence).finally(() => {
      if (link.process !== undefined) answered?.(link.process);
      link.send({ kind: 'detach', channel });
      link.unsubscribe(channel);
    });
  }

  async close(): Promise<void> {
    const finished = Promise.all(this.#liveClients().map((client) => client.finish()));
    await withTimeout(this.#environment.clock, FINISH_MS, finished, () => []);
    this.#closed = true;
    for (const subscription of [...this.#subscriptions]) subscription.cancel();
    for (const client of this.#liveClients()) client.end(shutDown);
    this.#links.close();
  }

  #subscribe({ groupId, registry }: ReferenceProfile, client: GroupClient, timeoutMs: number): Subscription {
    if (this.#closed) throw shutDown('no');
    const subscription: Subscription = new Subscription({
      zone: this.#zone,
      environment: this.#environment,
      links: this.#links,
      channel: this.#nextChannel++,
      groupId,
      label: client.label,
      callerContact: client.contact,
      locate: () => this.locator?.(groupId, registry),
      timeoutMs,
      stopped: () => this.#subscriptions.delete(subscription),
    });
    this.#subscriptions.add(subscription);
    subscription.start();
    return subscription;
  }

  #liveClients(): GroupClient[] {
    return [...this.#clients.values()].flatMap((client) => client.deref() ?? []);
  }

  #client({ groupId, ids, registry }: ReferenceProfile, service: string | undefined): GroupClient {
    // Every naming service has the same group id, so the key includes its addresses.
    const key = JSON.stringify([groupId, registry]);
    let client = this.#clients.get(key)?.deref();
    if (client) return client;
    client = new GroupClient({
      environment: this.#environment,
      links: this.#links,
      channel: this.#nextChannel++,
      groupId,
      interfaceName: nameOf(ids),
      service,
      zone: this.#zone,
      locate: () => this.locator?.(groupId, registry),
      localReplica: (id) => this.localReplica?.(groupId, id),
      retain: (each, needed) => (needed ? this.#retained.add(each) : this.#retained.delete(each)),
    });
    if (this.#closed) client.end(shutDown);
    this.#clients.set(key, new WeakRef(client));
    this.#collected.register(client, key);
    return client;
  }
}

function shutDown(completed: Completion): BAD_INV_ORDER {
  return new BAD_INV_ORDER('the ORB was shut down', completed);
}

/** `Bank::Account` for `IDL:Bank/Account:1.0`. */
export function nameOf(ids: readonly string[]): string {
  return (ids[0] ?? '').replace(/^IDL:(.*):[\d.]+$/s, '$1').replaceAll('/', '::');
}
