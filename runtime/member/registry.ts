import type { ReferenceProfile } from '../../orb/object/reference-string.js';
import type { Identity } from '../gcs/peers/peer-link.js';

/** Where a group's members were last known to be. */
export interface GroupRecord {
  /** Changes whenever another field does. */
  readonly version: number;
  /** 0 until the group has had a member. */
  readonly viewId: number;
  /**
   * The addresses of the view's members, of lost members that may rejoin without telling the registry, and of joiners
   * that may be in the next view.
   */
  readonly addresses: readonly string[];
  /** The process of the member at each address. Missing or empty where the process is not known. */
  readonly processes: readonly string[];
  /** The addresses of the members of earlier views. */
  readonly former: readonly string[];
  readonly destroyed: boolean;
  /** A member of the view has a data folder, so the group is never dead. */
  readonly durable: boolean;
}

export interface RecordedMember extends Identity {
  readonly durable: boolean;
}

/** What the runtime needs of a naming service. A registry helps to find and start groups; they serve without it. */
export interface Registry {
  /** What references carry, so that any process can reach this registry. */
  readonly addresses: readonly string[];
  /** How long it may take to forget a group whose members have all died. 0 if it never does. */
  readonly forgetsAfterMs: number;
  create(groupId: string): Promise<void>;
  lookup(groupId: string): Promise<GroupRecord | undefined>;
  /** Claims the right to bootstrap the group, if its record is unchanged. Resolves with the id of the first view. */
  claim(groupId: string, record: GroupRecord, firstMember: Identity): Promise<number | undefined>;
  /** Records a joiner of that view, so that no process takes the group for dead while the joiner is alive. */
  register(groupId: string, viewId: number, address: string): Promise<void>;
  /** Keeps trying in the background. With `keep`, it also publishes again if the registry may have lost its state. */
  publish(groupId: string, viewId: number, members: readonly RecordedMember[], keep: boolean): void;
  /** Stops publishing, because this process no longer maintains the record. */
  withdraw(groupId: string): void;
  destroy(groupId: string): Promise<void>;
}

export interface Registries {
  /** The registry that this ORB was configured with. */
  readonly own: Registry | undefined;
  /** The registries that may know the group. The first that knows it decides which process bootstraps it. */
  of(profile: Pick<ReferenceProfile, 'groupId' | 'registry'>): readonly Registry[];
}

/** An engine keeps a record for as long as any process on it lives, so its records list no lost members. */
export function listsLostMembers({ forgetsAfterMs }: Registry): boolean {
  return forgetsAfterMs === 0;
}

/** The group's records, from those registries that answer. */
export async function recordsIn(registries: readonly Registry[], groupId: string): Promise<GroupRecord[]> {
  const lookups = registries.map((registry) => registry.lookup(groupId).catch(() => undefined));
  return (await Promise.all(lookups)).flatMap((record) => record ?? []);
}
