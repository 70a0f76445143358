import type { GroupTarget } from '../../orb/client/group-target.js';
import type { OrbCore } from '../../orb/client/orb-core.js';
import type { Environment } from '../../orb/environment/environment.js';
import type { GroupServices } from '../../orb/object/group-services.js';
import type { Labels } from '../../orb/object/labels.js';
import type { Servant } from '../../orb/object/servant.js';
import type { Member } from '../../orb/object/view.js';
import type { Request, ServerMessage } from '../../orb/protocol/client-messages.js';
import type { ByKind, Handlers } from '../../orb/wire/handlers.js';
import type { OfKind } from '../../orb/wire/message.js';
import type { Stack } from '../gcs/membership/stack.js';
import type { Timing } from '../gcs/timing.js';
import type { GroupView } from '../gcs/view.js';
import type { JoinOptions } from '../policy/join-options.js';
import type { ResolvedPolicy } from '../policy/policy.js';
import type { ReplicaExtension, ReplicaHost } from '../replica/extension.js';
import type { Replica } from '../replica/replica.js';
import type { ReplicaEnding } from '../replica/replica-status.js';
import type { Replay } from '../replica/storage.js';
import type { DiscoveryResult } from './discovery.js';
import type { LocalNode } from './local-node.js';
import type { Registry } from './registry.js';
import type { ViewReport } from './view-report.js';

// The interface between a member's life cycle and the optional features.

/** What is fixed from a servant's `join` until it has left. */
export interface MemberContext {
  readonly environment: Environment;
  readonly timing: Timing;
  readonly orbCore: OrbCore;
  readonly target: GroupTarget;
  /** What messages call the group. */
  readonly name: string;
  readonly policy: ResolvedPolicy;
  readonly servant: Servant<unknown>;
  readonly registries: readonly Registry[];
}

/** What one round of the join procedure does. */
export type JoinPlan =
  | { readonly kind: 'join'; readonly viewId: number; readonly members: readonly Member[] }
  /** `claim` gets the right to be the first member. It resolves with the first view's id, or undefined if that is taken. */
  | { readonly kind: 'bootstrap'; readonly claim: () => Promise<number | undefined> }
  | { readonly kind: 'recover'; readonly viewId: number; readonly replay: Replay }
  | {
      readonly kind: 'wait';
      readonly reason: string;
      /** The wait is expected to be long, such as a wait for an operator, so it counts as progress. */
      readonly expected?: boolean;
      /** Log the reason, once, if the join goes on waiting. */
      readonly warn?: boolean;
      /** For the error, if the join gives up. */
      readonly remedy?: string | undefined;
    };

/** The part of the join procedure that an extension can use for a procedure of its own. */
export interface JoinAttempts {
  /** Starts a new replica. Resolves with undefined once the servant has had a view, or with why the replica ended. */
  attempt(start: (replica: Replica) => void): Promise<string | undefined>;
  onProgress(): void;
}

/**
 * What one feature adds to one servant's membership, across all its replicas. Hooks are called in the order of the
 * extensions.
 */
export interface MemberExtension {
  // Joining, in the order of use.
  /** While this is set, it takes the place of the join procedure. */
  readonly rejoin?: ((join: JoinAttempts) => Promise<void>) | undefined;
  beforeDiscovery?(node: LocalNode): Promise<unknown> | undefined;
  onDiscovered?(found: DiscoveryResult): void;
  /** The first plan that an extension gives takes the place of the default plan. */
  plan?(found: DiscoveryResult): Promise<JoinPlan | undefined>;
  beforeReplica?(): Promise<void>;
  /** The labels that the next replica has in the view. */
  readonly labels?: Labels;
  /** The servant has the group's state on disk, so the group is never taken for dead. */
  readonly storesState?: boolean;

  // The events of each replica. See `ReplicaEvents`.
  onView?(replica: Replica, view: GroupView): void;
  onViewStored?(replica: Replica, view: GroupView): void;
  onBlockedChanged?(replica: Replica): void;
  onEnded?(replica: Replica, ending: ReplicaEnding): void;
  /** Returns why a member that cannot serve should stop, if it should. `own` is the member's view report. */
  reasonToStop?(own: ViewReport): Promise<string | undefined>;

  // For control requests.
  /** What the servant is waiting for, while its group is down. */
  readonly waiting?: string | undefined;
  /** What the servant knows of the group's last view, while it is in no view. */
  readonly viewReport?: ViewReport | undefined;
  /** A servant of the group at this address has asked for view reports. */
  onAskedBy?(address: string): void;
  /** An operator wants the group to go on from this servant, which is in no view. */
  rescue?(): void;

  // Leaving, in the order of use.
  /** Resolves once the extension has stopped using the servant. */
  onLeaving?(): Promise<unknown>;
  afterLeave?(replica: Replica): Promise<void>;
  close?(groupDestroyed: boolean): Promise<void> | undefined;
}

export type Verdict = Pick<OfKind<ServerMessage, 'verdict'>, 'member' | 'rejection'>;
/** The control requests that ask a member to change its group's membership. */
export type ChangeRequest = Extract<Request, { kind: 'expel' | 'unregister' }>;

/** The features of one servant in one group. */
export interface MemberFeatures {
  readonly extensions: readonly MemberExtension[];
  readonly extendReplica: (host: ReplicaHost) => readonly ReplicaExtension[];
  readonly requests: Required<Handlers<ByKind<ChangeRequest>, [], Promise<Verdict>>>;
  /** The features' part of the public `Membership`. */
  readonly api: {
    readonly services: GroupServices;
    expelled(): boolean;
    castOut(): string | undefined;
    unregister(member: string): Promise<void>;
  };
}

/** Maps a policy to its features. `runtime/features.ts` implements it. */
export interface FeatureProvider {
  stackFor(policy: ResolvedPolicy): Stack;
  /** Returns a promise only if it must open something. `leave` takes the servant out of its group for good. */
  forMember(context: MemberContext, options: JoinOptions, leave: () => void): MemberFeatures | Promise<MemberFeatures>;
}
