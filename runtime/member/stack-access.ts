import { BAD_PARAM, TRANSIENT } from '../../orb/exceptions.js';
import type { AnyValue } from '../../orb/object/any-value.js';
import type { LayerDump } from '../../orb/object/layer-dump.js';
import { apartFromCall } from '../../orb/object/servant.js';
import type { StackLayer, StackLayerClass } from '../gcs/layers/layer.js';
import { formatStack } from '../gcs/layers/stack-string.js';
import type { Stack } from '../gcs/membership/stack.js';
import type { Progress } from '../replica/unicast.js';
import type { MemberSupervisor } from './supervisor.js';

/** A member's access to its protocol stack. */
export interface StackAccess {
  /** This member's instance of one of the layers between MBRSHIP and COM, by its class or its name. */
  focus<L extends StackLayer = StackLayer>(layer: StackLayerClass<L>): L;
  focus(name: string): StackLayer;
  /** The state that each of this member's layers reports, top layer first. */
  dump(): LayerDump[];
  /** Asks every member for its progress. The result is ordered by rank. */
  stability(): Promise<Progress[]>;
  /** Sends to the `$receive` of the members with these ranks in the servant's latest view. Resolves once each has it. */
  send(ranks: readonly number[], message: AnyValue): Promise<void>;
}

export function stackAccess(stack: Stack, supervisor: MemberSupervisor): StackAccess {
  const out = (): Promise<never> => Promise.reject(new TRANSIENT(`this servant has not joined ${supervisor.name} yet`));
  return {
    focus(wanted: string | StackLayerClass): StackLayer {
      const byClass = typeof wanted === 'function';
      const found = stack.layers.find(({ name, layer }) => (byClass ? layer instanceof wanted : name === wanted));
      if (found) return found.layer;
      const what = byClass ? `of the class ${wanted.name}` : JSON.stringify(wanted);
      throw new BAD_PARAM(`${formatStack(stack)} has no layer ${what} between MBRSHIP and COM`);
    },
    dump: () => supervisor.replica?.channel.dump() ?? [],
    stability: () => apartFromCall(() => supervisor.replica?.unicast.stability() ?? out()),
    send: (ranks, message) => apartFromCall(() => supervisor.replica?.unicast.send(ranks, message) ?? out()),
  };
}
