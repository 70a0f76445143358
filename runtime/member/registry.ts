import type { ReferenceProfile } from '../../orb/object/reference-string.js';
import type { Identity } from '../gcs/peers/peer-link.js';

/** Where a group's members were last known to be. */
export interface GroupRecord {
  /** Changes whenever anything else does. */
  readonly version: number;
  /** 0 until the group has had a member. */
  readonly viewId: number;
  /** Those of the view's members, of lost members that may join again unheard of, and of joiners that may be in the next view. */
  readonly addresses: readonly string[];
  /** The process that held a member at each of them. Missing or empty where that is not known. */
  readonly processes: readonly string[];
  /** Those of members that were in earlier views. */
  readonly former: readonly string[];
  readonly destroyed: boolean;
  /** A member of the view has a data folder, so the group is never dead. */
  readonly durable: boolean;
}

export interface RecordedMember extends Identity {
  readonly durable: boolean;
}

/** What the runtime needs of a naming service. Groups serve without it; it only helps to find them, and to start them. */
export interface Registry {
  /** What references carry, so that any process can reach this registry. */
  readonly addresses: readonly string[];
  /** How long it may take to forget a group whose members have all died. 0 if it never does. */
  readonly forgetsAfterMs: number;
  create(groupId: string): Promise<void>;
  lookup(groupId: string): Promise<GroupRecord | undefined>;
  /** The right to start the group afresh, if its record is still that one. Gives the id for the first view. */
  claim(groupId: string, record: GroupRecord, firstMember: Identity): Promise<number | undefined>;
  /** Notes a joiner of that view, so that nobody takes the group for dead while it lives on in the joiner. */
  register(groupId: string, viewId: number, address: string): Promise<void>;
  /** Keeps trying in the background. With `keep`, it also publishes again if the registry may have lost its state. */
  publish(groupId: string, viewId: number, members: readonly RecordedMember[], keep: boolean): void;
  /** This process is no longer the one to keep the record. */
  withdraw(groupId: string): void;
  destroy(groupId: string): Promise<void>;
}

export interface Registries {
  /** The one that this ORB was told of. */
  readonly own: Registry | undefined;
  /** Those that may know the group. The first that does decides who starts it. */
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
