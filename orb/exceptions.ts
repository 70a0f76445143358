/** Whether the call ran: certainly not, possibly, or certainly. */
export type Completion = 'no' | 'maybe' | 'yes';

/** A failure of the system rather than of the application. Its message names the cause. */
export abstract class SystemException extends Error {
  readonly completed: Completion;

  constructor(message: string, completed: Completion = 'no', options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.completed = completed;
  }
}

/** The group cannot serve now: it is unreachable, or the caller reaches only members that are cut off. */
export class TRANSIENT extends SystemException {}
/** The deadline passed. */
export class TIMEOUT extends SystemException {}
/** The call's AbortSignal fired. `cause` is the signal's reason. */
export class CANCELLED extends SystemException {}
/** An argument or option has the wrong type or range. */
export class BAD_PARAM extends SystemException {}
/** Some member does not have the operation. */
export class BAD_OPERATION extends SystemException {}
/** The request makes no sense at this point, such as a call after shutdown or a cycle of calls. */
export class BAD_INV_ORDER extends SystemException {}
/** Bytes could not be decoded, or a servant's result does not fit its IDL type. */
export class MARSHAL extends SystemException {}
/** A reference string is damaged or of an unknown version. */
export class INV_OBJREF extends SystemException {}
/** The group was destroyed. */
export class OBJECT_NOT_EXIST extends SystemException {}
/** A queue is full, or the group has too few members for the call style. */
export class NO_RESOURCES extends SystemException {}
/** A call was put to a vote, and no reply came from more than half of the members. */
export class NO_MAJORITY extends SystemException {}
/** A proposal was made while another was still undecided. It may be made again. */
export class COLLISION extends SystemException {}
/** A certificate was not accepted, or its holder may not do this. Trying again will not help. */
export class NO_PERMISSION extends SystemException {}
/** The process could not start listening, or a servant could not join. */
export class INITIALIZE extends SystemException {}
/** The servant threw something that its operation does not declare. */
export class UNKNOWN extends SystemException {}

const byName = new Map(
  Object.entries({
    TRANSIENT,
    TIMEOUT,
    CANCELLED,
    BAD_PARAM,
    BAD_OPERATION,
    BAD_INV_ORDER,
    MARSHAL,
    INV_OBJREF,
    OBJECT_NOT_EXIST,
    NO_RESOURCES,
    NO_MAJORITY,
    NO_PERMISSION,
    INITIALIZE,
    UNKNOWN,
    COLLISION,
  }),
);

/** Rebuilds an exception that crossed the wire. A name from a later release becomes UNKNOWN. */
export function systemException(name: string, message: string, completed: Completion): SystemException {
  const Exception = byName.get(name);
  return Exception ? new Exception(message, completed) : new UNKNOWN(`${name}: ${message}`, completed);
}

/** The text of anything thrown. User code may throw values whose own conversion throws. */
export function messageOf(thrown: unknown): string {
  try {
    return String(thrown instanceof Error ? thrown.message : thrown);
  } catch {
    return 'a value that cannot be printed';
  }
}

/** TRANSIENT, when every address of the group is known to hold no member. */
export class NotRunning extends TRANSIENT {
  override name = 'TRANSIENT';
}

/** How the message of a `NotRunning` starts. Other errors quote that message, and the command line looks for it there. */
export function notRunningText(label: string): string {
  return `${label} is not running`;
}
