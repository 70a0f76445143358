// What the checkers are given. It is all seen from outside the product: by callers, and by servants.

export type ReplicaEvent =
  | { kind: 'ran'; item: string; place: number; viewId: number; note: string; context: string; at?: number }
  | { kind: 'view'; viewId: number; members: string[]; self: string; size: number }
  | { kind: 'restored'; size: number; entries?: string[] };

export interface CallRecord {
  caller: string;
  /** Undefined for a read of the ledger's size. */
  item?: string;
  start: number;
  /** Undefined if the caller died first. */
  end?: number;
  acknowledged?: boolean;
  /** The place that an append returned, or the size that a read did. A oneway call has none. */
  value?: number;
  /** From a system exception. */
  completed?: 'no' | 'maybe' | 'yes';
  /** It failed because the group had forgotten its caller's session. */
  expired?: boolean;
  /** For an append that collected ALL. */
  replies?: { member: string; value: number }[];
}

export interface History {
  /** Total by default. The checkers of causal and FIFO order need `at` and `entries` in the events. */
  ordering?: 'total' | 'causal' | 'fifo';
  /** The policy's `majorityOf`. */
  majorityOf?: number;
  /** The calls of each caller, in the order in which it made them. */
  calls: CallRecord[];
  /** One list for each servant. */
  replicas: ReplicaEvent[][];
  /** The entries of each member at the end. Empty if the group was lost for a reason that the guarantees allow. */
  finalStates: string[][];
  /** If the group was lost, the entries of each member that was left. */
  survivorStates?: string[][];
  /** A target group was emptied, and its last member started it again with its state, but with no sessions and a new clock. */
  restarted?: boolean;
  /** When this history began, if the group had another before it. */
  since?: number;
  clocks?: {
    /** What real time was when `at` was 0. */
    epochMs: number;
    /** For how long members were suspended, or all paused. The group's time may be behind by that much. */
    suspendedMs: number;
    /** The view in which one member's wall clock first went wrong, if any did. */
    wrongFromView?: number;
  };
}

/** Under `majorityOf`, a view with no more than half of that many members serves no call, and its id may be used again. */
export const mayServe = ({ majorityOf = 0 }: Pick<History, 'majorityOf'>, members: string[]) =>
  2 * members.length > majorityOf;
