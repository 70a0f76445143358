/// <reference types="node" preserve="true" />
import type { ObjectGroups } from './init/compose.js';
import type { InitOptions } from './init/options.js';
import { start } from './init/start.js';

export type { ObjectGroups } from './init/compose.js';
export { AlreadyBound, InvalidName, NotEmpty, NotFound } from './naming/gen/naming.js';
export type { NameComponent, NotFoundReason } from './naming/gen/naming.js';
export type { Name } from './naming/names.js';
export type { NameBinding, Naming } from './naming/naming.js';
export type { InitOptions } from './init/options.js';
export { ALL, MAJORITY, ONE } from './orb/object/call-options.js';
export type { CallOptions, CallStyle, Dissent, MemberChoice } from './orb/object/call-options.js';
export type { Logger } from './orb/environment/environment.js';
export {
  BAD_INV_ORDER,
  BAD_OPERATION,
  BAD_PARAM,
  CANCELLED,
  COLLISION,
  INITIALIZE,
  INV_OBJREF,
  MARSHAL,
  NO_MAJORITY,
  NO_PERMISSION,
  NO_RESOURCES,
  OBJECT_NOT_EXIST,
  SystemException,
  TIMEOUT,
  TRANSIENT,
  UNKNOWN,
  type Completion,
} from './orb/exceptions.js';
export { APPROVE, CONTINUE, REJECT } from './orb/object/group-services.js';
export type {
  Announcement,
  Ballot,
  CountedVote,
  GroupAttributes,
  GroupServices,
  Outcome,
  ProposalOptions,
  ProtocolKind,
  Vote,
} from './orb/object/group-services.js';
export type {
  CallerInterceptor,
  InterceptedCall,
  Interceptors,
  ServantInterceptor,
} from './orb/object/interceptors.js';
export type { LayerDump } from './orb/object/layer-dump.js';
export type { Metadata, MetadataChanges } from './orb/object/metadata.js';
export type { InterfaceDescriptor } from './orb/object/operation.js';
export type { Principal } from './orb/environment/principal.js';
export type { TlsOptions } from './orb/transport/tls-options.js';
export type { ORB } from './orb/client/orb-core.js';
export type { Collecting, Reference, Reply } from './orb/object/reference.js';
export type { CallContext, Servant, Updateable } from './orb/object/servant.js';
export type { AnyValue } from './orb/object/any-value.js';
export type { IdlType } from './orb/object/idl-type.js';
export { TypedValue } from './orb/object/typed-value.js';
export { UserException } from './orb/object/user-exception.js';
export type { Arrival, GroupChange, Member, RegisteredMember, View } from './orb/object/view.js';
export type { GroupBOA, Membership } from './runtime/member/group-boa.js';
export type { Activity } from './runtime/policy/activity.js';
export type { JoinOptions } from './runtime/policy/join-options.js';
export type { GroupPolicy } from './runtime/policy/policy.js';
export type { ServicesPolicy } from './runtime/policy/services-policy.js';
export type { AccessRequest, Action, Authorize } from './runtime/security/permissions.js';
export type { Progress } from './runtime/replica/unicast.js';
export type { OwnLayers } from './runtime/gcs/layers/catalogue.js';
export type { StackLayer, StackLayerClass } from './runtime/gcs/layers/layer.js';
export type { DetectorOptions } from './runtime/features/relay/qos.js';

/** Starts an ORB. A process usually needs one, and may have several. */
export async function init(options: InitOptions = {}): Promise<ObjectGroups> {
  const { orb, boa, naming } = await start(options);
  return { orb, boa, naming };
}
