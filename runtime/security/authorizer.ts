import type { Environment } from '../../orb/environment/environment.js';
import type { Principal } from '../../orb/environment/principal.js';
import { messageOf } from '../../orb/exceptions.js';
import type { Servant } from '../../orb/object/servant.js';
import type { Batch, Request } from '../../orb/protocol/client-messages.js';
import { REFUSED } from '../../orb/protocol/system-operations.js';
import { RefusalLog } from '../../orb/transport/refusal-log.js';
import {
  byCertificate,
  FORBIDDEN,
  needOfCall,
  needOfRequest,
  type Authorize,
  type Need,
  type Right,
  type Subject,
} from './permissions.js';

export interface AuthorizerDeps {
  readonly environment: Environment;
  readonly authorize: Authorize | undefined;
  /** For a servant whose operations are not plain calls. */
  readonly subjectFor: (servant: Servant<unknown>) => Subject | undefined;
}

const UNNAMED: Subject = { name: undefined };
const NO_BODY = new Uint8Array(0);
const MAX_QUOTED_LENGTH = 200;

/** Makes every authorization decision of this process, through the `authorize` hook. It exists only with TLS. */
export class Authorizer {
  readonly #deps: AuthorizerDeps;
  readonly #log: RefusalLog;
  readonly #subjects = new Map<string, Subject[]>();

  constructor(deps: AuthorizerDeps) {
    this.#deps = deps;
    this.#log = new RefusalLog(deps.environment);
  }

  /** Records the group's name and interface, until `ended` resolves. */
  register(groupId: string, name: string | undefined, servant: Servant<unknown>, ended: Promise<void>): void {
    const subject = this.#deps.subjectFor(servant) ?? { name, type: servant.$interface };
    this.#subjects.set(groupId, [...(this.#subjects.get(groupId) ?? []), subject]);
    void ended.then(() => {
      const rest = this.#subjects.get(groupId)?.filter((other) => other !== subject) ?? [];
      if (rest.length > 0) this.#subjects.set(groupId, rest);
      else this.#subjects.delete(groupId);
    });
  }

  subject(groupId: string): Subject {
    const subjects = this.#subjects.get(groupId) ?? [];
    return subjects.find(({ name }) => name !== undefined) ?? subjects[0] ?? UNNAMED;
  }

  allows(peer: Principal | undefined, need: Need): boolean {
    return this.#unmet(peer, need) === undefined;
  }

  /** Why the peer is refused, if it is. A refusal is logged. */
  refusal(peer: Principal | undefined, need: Need): string | undefined {
    const unmet = this.#unmet(peer, need);
    return unmet && this.refuse(peer, describe(unmet, peer));
  }

  /** Logs that the peer may not do something, and returns the same text as the reason. */
  refuse(peer: Principal | undefined, attempt: string): string {
    const who = peer ? quote(peer.name) : 'a caller with no certificate';
    const reason = `${who} may not ${attempt}`;
    this.#log.warn({ event: 'authorize.refused', reason, fingerprint: peer?.fingerprint }, 'refused a request');
    return reason;
  }

  /** Returns the request, with any refused calls replaced, or the reason that the whole request is refused. */
  admit<R extends Request>(peer: Principal | undefined, groupId: string, request: R): R | string {
    const subject = this.subject(groupId);
    const need = needOfRequest<Request['kind']>(request, subject);
    // The group has no member here, so these requests reveal only where it has gone. A peer that knows the group's id
    // may learn that.
    if (subject === UNNAMED && ['attach', 'watch', 'reads', 'getViewReports', 'inspect'].includes(request.kind))
      return request;
    if (need !== 'each') return this.refusal(peer, need) ?? request;
    if (!('batch' in request)) return this.refusal(peer, FORBIDDEN) ?? request;
    const batch = this.#replaceRefusedCalls(peer, subject, request.batch);
    // A decoded frame has its kind on its prototype.
    return batch === request.batch ? request : { ...request, kind: request.kind, batch };
  }

  /**
   * Returns the batch with a marker in place of each refused call, or the same batch object if no call is refused. A
   * marker takes the call's number in the order, so the session continues, and a call that has already run gets its
   * real reply.
   */
  #replaceRefusedCalls(peer: Principal | undefined, subject: Subject, batch: Batch): Batch {
    const verdicts = new Map<number, string | undefined>();
    const reasons = batch.operations.map((name, index) => {
      if (subject.needOf ?? !verdicts.has(name)) {
        const need = needOfCall(subject, batch.names[name] ?? '', batch.bodies[index] ?? NO_BODY, peer);
        verdicts.set(name, this.refusal(peer, need));
      }
      return verdicts.get(name);
    });
    if (reasons.every((reason) => reason === undefined)) return batch;
    const called = reasons.map((reason, index) =>
      reason === undefined ? (batch.names[batch.operations[index] ?? 0] ?? '') : REFUSED + reason,
    );
    const places = new Map([...new Set(called)].map((name, place) => [name, place]));
    return {
      ...batch,
      names: [...places.keys()],
      operations: called.map((name) => places.get(name) ?? 0),
      bodies: batch.bodies.map((body, index) => (reasons[index] === undefined ? body : NO_BODY)),
      // A batch with a key holds one call. A refused call must neither consume the key nor get the reply cached under
      // it.
      key: '',
    };
  }

  #unmet(peer: Principal | undefined, need: Need): readonly Right[] | undefined {
    return need.find((rights) => !rights.some((right) => this.#holds(peer, right)));
  }

  #holds(peer: Principal | undefined, right: Right): boolean {
    // The other members must dial a joiner, so it needs a server certificate.
    if (right.action === 'join' && !peer?.server) return false;
    const { authorize = byCertificate } = this.#deps;
    try {
      const verdict: unknown = authorize({ ...right, peer });
      if (!(verdict instanceof Promise)) return verdict === true;
      verdict.catch(() => undefined);
      this.#log.warn(
        { event: 'authorize.returned-promise' },
        'authorize returned a promise, so the request is refused; the hook must be synchronous',
      );
    } catch (error) {
      this.#log.warn(
        { event: 'authorize.threw', reason: messageOf(error) },
        'authorize threw, so the request is refused',
      );
    }
    return false;
  }
}

function describe(rights: readonly Right[], peer: Principal | undefined): string {
  const [right] = rights;
  if (!right) return 'make a request that this member knows no rule for';
  const { group, operation } = right;
  const what = group === undefined ? 'a group that has no name here' : quote(group);
  if (operation !== undefined) return rights.length > 1 ? `use ${what}` : `call ${quote(operation)} on ${what}`;
  const actions = [...new Set(rights.map(({ action }) => action))];
  const lacksServerCertificate = right.action === 'join' && !peer?.server;
  return `${actions.join(' or ')} ${what}${lacksServerCertificate ? ' (joining takes a server certificate)' : ''}`;
}

function quote(text: string): string {
  return JSON.stringify(text.slice(0, MAX_QUOTED_LENGTH));
}
