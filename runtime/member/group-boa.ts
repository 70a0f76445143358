import { GroupTarget } from '../../orb/client/group-target.js';
import { nameOf, type OrbCore } from '../../orb/client/orb-core.js';
import type { Environment } from '../../orb/environment/environment.js';
import { BAD_INV_ORDER, BAD_PARAM, OBJECT_NOT_EXIST } from '../../orb/exceptions.js';
import { LazyInterface } from '../../orb/marshal/interface-type.js';
import { TypedOperation } from '../../orb/marshal/typed-operation.js';
import { ALL, DEFAULT_TIMEOUT_MS } from '../../orb/object/call-options.js';
import type { GroupServices } from '../../orb/object/group-services.js';
import type { InterfaceDescriptor, InterfaceType } from '../../orb/object/operation.js';
import type { Reference } from '../../orb/object/reference.js';
import { apartFromCall, Servant } from '../../orb/object/servant.js';
import type { View } from '../../orb/object/view.js';
import { DESTROY } from '../../orb/protocol/system-operations.js';
import type { Timing } from '../gcs/timing.js';
import { checkFit, checkJoinOptions, type JoinOptions } from '../policy/join-options.js';
import { parsePolicy, resolvePolicy, type GroupPolicy, type ResolvedPolicy } from '../policy/policy.js';
import { claimFromCreator } from './control-requests.js';
import { discover } from './discovery.js';
import type { FeatureProvider } from './extension.js';
import type { Host } from './host.js';
import type { IfDead } from './join-procedure.js';
import type { Registries } from './registry.js';
import { DESTROYED } from './request-router.js';
import { stackAccess, type StackAccess } from './stack-access.js';
import { MemberSupervisor } from './supervisor.js';

/** A servant's place in a group. */
export interface Membership extends StackAccess {
  readonly group: Reference;
  /** The latest view that the servant has had; undefined while it is out of the group. */
  readonly view: View | undefined;
  /** Resolves when the servant has left or was expelled, or the group was destroyed. */
  readonly ended: Promise<void>;
  readonly expelled: boolean;
  /** In a target group: why the servant is out, while it waits for its site to have a member of the source. */
  readonly castOut: string | undefined;
  /** Its members throw BAD_INV_ORDER unless the policy has `services`. */
  readonly services: GroupServices;
  leave(): Promise<void>;
  /** Unregisters a member of a sticky group that is gone for good, by its name or address. */
  unregister(member: string): Promise<void>;
}

/** Makes object groups, and puts servants in them. */
export interface GroupBOA {
  /** A new group with no members. The first servant to join gives it its state. */
  create_group<R extends Reference>(type: InterfaceDescriptor<R>, policy?: GroupPolicy): Promise<R>;
  /** Resolves once the servant has the group's state, and has had its first view. */
  join(group: Reference, servant: Servant<unknown>, options?: JoinOptions): Promise<Membership>;
  /** Takes the servant out of the group; with none named, all of this ORB's servants in it. */
  leave(group: Reference, servant?: Servant<unknown>): Promise<void>;
  /** Ends the group for good, at one point in its order. Later calls fail with OBJECT_NOT_EXIST. */
  destroy_group(group: Reference): Promise<void>;
}

/** A group that a servant of this process is in, or is joining. */
export interface HostedGroup {
  /** The group's name in the naming service, if it was served under one. */
  readonly name: string | undefined;
  readonly type: InterfaceType;
  readonly target: GroupTarget;
  /** The servant is a member that can take calls now. */
  readonly serving: boolean;
}

export interface AdapterDeps {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly orbCore: OrbCore;
  readonly host: Host;
  readonly features: FeatureProvider;
  readonly registries: Registries;
}

const destroyOperation = new TypedOperation({
  method: DESTROY,
  readonly: false,
  oneway: false,
  signature: { parameters: [], returns: undefined, raises: [] },
});

export class ObjectAdapter implements GroupBOA {
  /** Called when a group is added to `hosted` or taken from it. */
  onHostedChanged: () => void = () => undefined;
  readonly #deps: AdapterDeps;
  readonly #supervisors = new Map<Servant<unknown>, HostedGroup & { readonly supervisor: MemberSupervisor }>();
  #closed = false;

  constructor(deps: AdapterDeps) {
    this.#deps = deps;
  }

  get closed(): boolean {
    return this.#closed;
  }

  get hosted(): HostedGroup[] {
    return [...this.#supervisors.values()];
  }

  async create_group<R extends Reference>(type: InterfaceDescriptor<R>, policy: GroupPolicy = {}): Promise<R> {
    const given: unknown = type;
    if (!(given instanceof LazyInterface))
      throw new BAD_PARAM('create_group takes a generated interface, such as Directory');
    return type.narrow(await this.create(type, resolvePolicy(policy)));
  }

  /** An untyped reference to a new group. */
  async create({ ids }: { readonly ids: readonly string[] }, resolved: ResolvedPolicy): Promise<Reference> {
    const { environment, orbCore, host, registries } = this.#deps;
    const policy = resolved.text;
    const stack = this.#deps.features.stackFor(resolved);
    const groupId = environment.random.id();
    if (registries.own) {
      await registries.own.create(groupId);
      return orbCore.reference({ groupId, ids, policy, addresses: [], registry: registries.own.addresses });
    }
    // With no naming service, this process chooses the first member.
    const { address } = await host.open(stack);
    host.router.leaveTombstone(groupId, { why: 'unfounded', reason: 'the group has no members yet', addresses: [] });
    return orbCore.reference({ groupId, ids, policy, addresses: [address], registry: [] });
  }

  join(group: Reference, servant: Servant<unknown>, options?: JoinOptions): Promise<Membership> {
    return this.joinServant(group, servant, 'fail', options);
  }

  /** `name` is the group's name in the naming service. */
  async joinServant(
    group: Reference,
    servant: Servant<unknown>,
    ifDead: IfDead,
    options: JoinOptions = {},
    name?: string,
  ): Promise<Membership> {
    const { environment, timing, orbCore, host, features: provider } = this.#deps;
    const target = orbCore.adopt(group);
    checkServant(servant);
    checkJoinOptions(options);
    if (servant.$interface.ids[0] !== target.ids[0]) {
      throw new BAD_PARAM(
        `${name ?? target.client.label} implements ${target.ids[0] ?? ''}, not ${servant.$interface.ids[0] ?? ''}`,
      );
    }
    const policy = parsePolicy(target.policy);
    const stack = provider.stackFor(policy);
    checkFit(policy, servant, options);
    const registries = this.#deps.registries.of(target);
    const context = {
      environment,
      timing,
      orbCore,
      target,
      name: name ?? nameOf(target.ids),
      policy,
      servant,
      registries,
    };
    const opening = apartFromCall(() => provider.forMember(context, options, () => void supervisor.leave()));
    const features = opening instanceof Promise ? await opening : opening;
    if (this.#closed || this.#supervisors.has(servant)) {
      for (const extension of features.extensions) await extension.close?.(false);
      throw new BAD_INV_ORDER(
        this.#closed
          ? 'the ORB was shut down'
          : 'the servant is already in a group; leave that group first, or use a new servant',
      );
    }

    const { memberName } = options;
    const supervisor: MemberSupervisor = new MemberSupervisor({
      ...context,
      router: host.router,
      features,
      memberName,
    });
    host.authorizer?.register(target.groupId, name, servant, supervisor.ended);
    this.#supervisors.set(servant, {
      name,
      type: servant.$interface,
      target,
      supervisor,
      get serving() {
        return supervisor.replica !== undefined && supervisor.replica.unavailability === undefined;
      },
    });
    this.onHostedChanged();
    void supervisor.ended.then(() => {
      this.#supervisors.delete(servant);
      this.onHostedChanged();
    });
    await apartFromCall(() => supervisor.start(host.open(stack), ifDead));
    return {
      ...stackAccess(stack, supervisor),
      group,
      ended: supervisor.ended,
      services: features.api.services,
      leave: () => apartFromCall(() => supervisor.leave()),
      get castOut() {
        return features.api.castOut();
      },
      get expelled() {
        return features.api.expelled();
      },
      unregister: (member) => apartFromCall(() => features.api.unregister(member)),
      get view() {
        return supervisor.view;
      },
    };
  }

  async leave(group: Reference, servant?: Servant<unknown>): Promise<void> {
    const { groupId, client } = GroupTarget.of(group);
    const leaving = [...this.#supervisors].filter(
      ([each, hosted]) => hosted.target.groupId === groupId && each === (servant ?? each),
    );
    if (leaving.length === 0)
      throw new BAD_INV_ORDER(`${servant ? 'the servant is not' : 'this ORB has no servant'} in ${client.label}`);
    await Promise.all(leaving.map(([, { supervisor }]) => supervisor.leave()));
  }

  async destroy_group(group: Reference): Promise<void> {
    const { orbCore, host, registries } = this.#deps;
    const target = orbCore.adopt(group);
    const { groupId, client } = target;
    const found = await discover(orbCore, groupId, client.contact.addresses, registries.of(target));
    if (found.kind === 'destroyed') throw new OBJECT_NOT_EXIST(`${client.label} was already destroyed`);
    const memberless =
      found.kind === 'no-members' ||
      (found.kind === 'never-started' &&
        (await claimFromCreator(orbCore, found.creator, { groupId, address: found.creator, destroy: true })));
    if (!memberless) {
      if (found.kind === 'serving') client.contact.follow(found.members.map(({ address }) => address));
      await target
        .invoke(destroyOperation, [], { style: ALL, timeoutMs: DEFAULT_TIMEOUT_MS }, false)
        .catch((error: unknown) => {
          // The first member to run the destroy closes the caller's channel with this error.
          if (!(error instanceof OBJECT_NOT_EXIST)) throw error;
        });
    }
    const recordsDestroyed = Promise.all(registries.of(target).map((registry) => registry.destroy(groupId)));
    // With no member left to authorize the request, the naming service decides. So wait for its reply first.
    if (found.kind === 'no-members') await recordsDestroyed;
    client.onGone(true);
    host.router.leaveTombstone(groupId, DESTROYED);
    await recordsDestroyed;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#supervisors.values()].map(({ supervisor }) => supervisor.leave()));
  }
}

/** Plain JavaScript has no compiler to say that a method is missing. */
export function checkServant(servant: unknown): asserts servant is Servant<unknown> {
  if (!(servant instanceof Servant))
    throw new BAD_PARAM('a servant must be an instance of a class that extends a generated servant');
  const methods = [...servant.$interface.operations.values()].map(({ method }) => method);
  const missing = [...methods, 'get_state', 'set_state'].filter(
    (name) => typeof Reflect.get(servant, name) !== 'function',
  );
  if (missing.length > 0) throw new BAD_PARAM(`the servant of ${servant.$interface.name} lacks ${missing.join(', ')}`);
}
