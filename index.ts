/// <reference types="node" preserve="true" />
import type { ObjectGroups } from './compose.js';
import type { InitOptions } from './options.js';
import { start } from './start.js';

export type { ObjectGroups } from './compose.js';
export { AlreadyBound, InvalidName, NotEmpty, NotFound } from './naming/gen/naming.js';
export type { Name } from './naming/names.js';
export type { NameBinding, Naming } from './naming/naming.js';
export type { InitOptions } from './options.js';
export { ALL, MAJORITY, ONE, type CallOptions, type CallStyle, type Dissent } from './orb/call-options.js';
export type { Logger } from './orb/environment.js';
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
export { APPROVE, CONTINUE, REJECT } from './orb/group-services.js';
export type { Announcement, Ballot, GroupAttributes, GroupServices, Outcome, Vote } from './orb/group-services.js';
export type { CallerInterceptor, InterceptedCall, Interceptors, ServantInterceptor } from './orb/interceptors.js';
export type { LayerDump } from './orb/layer-dump.js';
export type { Principal } from './orb/link/principal.js';
export type { TlsOptions } from './orb/link/tls-options.js';
export type { ORB } from './orb/orb.js';
export type { Reference, Reply } from './orb/reference.js';
export type { CallContext, Servant, Updateable } from './orb/servant.js';
export type { AnyValue } from './orb/types/any.js';
export type { IdlType } from './orb/types/idl-type.js';
export { TypedValue } from './orb/types/typed-value.js';
export { UserException } from './orb/types/user-exception.js';
export type { GroupChange, Member, RegisteredMember, View } from './orb/view.js';
export type { GroupBOA, Membership } from './runtime/boa/group-boa.js';
export type { JoinOptions } from './runtime/boa/join-options.js';
export type { GroupPolicy } from './runtime/boa/policy.js';
export type { AccessRequest, Authorize } from './runtime/boa/rights.js';
export type { Progress } from './runtime/replica/member-talk.js';
export type { StackLayer } from './runtime/toolkit/layers/layer.js';
export type { DetectorOptions } from './runtime/toolkit/peers/detector/qos.js';

/** Starts an ORB. A process usually needs one, and may have several. */
export async function init(options: InitOptions = {}): Promise<ObjectGroups> {
  const { orb, boa, naming } = await start(options);
  return { orb, boa, naming };
}
