import { inspect } from 'node:util';
import { Signal } from '../../../orb/async/signal.js';
import type { Clock } from '../../../orb/environment/environment.js';
import { BAD_INV_ORDER, BAD_PARAM, TIMEOUT, TRANSIENT } from '../../../orb/exceptions.js';
import { DEFAULT_TIMEOUT_MS } from '../../../orb/object/call-options.js';
import type { Labels } from '../../../orb/object/labels.js';
import { absentees, rejoinLabel } from '../../gcs/register.js';
import type { GroupView, Registration } from '../../gcs/view.js';
import type { MemberExtension } from '../../member/extension.js';
import type { Replica } from '../../replica/replica.js';

/** The last view that a servant was in, and its member id there. */
export interface LastMembership {
  readonly view: Pick<GroupView, 'id' | 'registered'>;
  readonly self: string;
}

export interface StickyMemberDeps {
  readonly clock: Clock;
  /** What messages call the group. */
  readonly name: string;
  /** The servant brings the state of a partition of its own. */
  readonly split: () => boolean;
  /** What the servant's data folder records, if it has one. `readable` is whether the folder has the state too. */
  readonly stored: () => (LastMembership & { readonly readable: boolean }) | undefined;
}

const CHECK_STATUS = 'the request may still take effect, so check objectgroup status';

/** A servant's part in a sticky group, whose members stay registered when they fail. */
export class StickyMember implements MemberExtension {
  readonly #deps: StickyMemberDeps;
  readonly #viewChanged = new Signal();
  #replica: Replica | undefined;
  #last: LastMembership | undefined;

  constructor(deps: StickyMemberDeps) {
    this.#deps = deps;
  }

  /** Tells the group which registered member this servant was, and what state it has kept. */
  get labels(): Labels {
    const stored = this.#deps.stored();
    const { self: was = '', view } = this.#last ?? stored ?? {};
    const kept = stored?.readable ? 'folder' : 'none';
    const state = this.#last ? (this.#deps.split() ? 'side' : 'memory') : kept;
    return rejoinLabel({ state, was, viewId: view?.id ?? 0, registered: view?.registered ?? [] });
  }

  onView(replica: Replica): void {
    this.#replica = replica;
    this.#viewChanged.notify();
  }

  onViewStored(replica: Replica, view: GroupView): void {
    this.#last = { view, self: replica.id };
  }

  onEnded(): void {
    this.#viewChanged.notify();
  }

  /** Unregisters the absent members with this name or address. It does not wait for the servant, which may be the caller. */
  async unregister(member: string): Promise<void> {
    const replica = this.#replica;
    const failed = `could not unregister the member from ${this.#deps.name}`;
    if (!replica?.installedView || replica.channel.blocked !== undefined)
      throw new TRANSIENT(`${failed}: this member is cut off, or out of its group; try again, or use another member`);
    const ids = idsOf(replica.installedView, member, this.#deps.name);
    const viewNow = (): GroupView | undefined => replica.installedView;
    const settled = (view = viewNow()): boolean => !view || absentees(view).every(({ id }) => !ids.includes(id));
    replica.channel.unregister(ids);
    if (!(await this.#viewChanged.until(settled, this.#deps.clock, DEFAULT_TIMEOUT_MS)))
      throw new TIMEOUT(`${failed}: no new view was installed in ${DEFAULT_TIMEOUT_MS} ms; ${CHECK_STATUS}`, 'maybe');
    if (!viewNow()) throw new TRANSIENT(`${failed}: this member is out of its group; ${CHECK_STATUS}`, 'maybe');
  }
}

function idsOf(view: GroupView, member: string, group: string): string[] {
  const { registered = [] } = view;
  const meant = ({ name, address }: Registration): boolean => member === address || (member === name && name !== '');
  const absent = absentees(view).filter(meant);
  if (absent.length > 0) return absent.map(({ id }) => id);
  if (registered.some((each) => each.presence === 'present' && meant(each)))
    throw new BAD_INV_ORDER(
      `${member} is in the view of ${group}, and only a member that is absent can be unregistered; stop the member instead`,
    );
  throw new BAD_PARAM(
    `no registered member of ${group} has the name or address ${inspect(member, { maxStringLength: 200 })}`,
  );
}
