export const MiB = 1 << 20;

/** The arguments of one call, one result, or one item of state. */
export const MAX_VALUE_BYTES = 128 * MiB;
/** One value, with the smaller ones batched before it and their envelopes. */
export const MAX_FRAME_BYTES = MAX_VALUE_BYTES + 4 * MiB;
/** A caller or member that has this much unread is given no more replies for now. */
export const BACKPRESSURE_BYTES = 64 * MiB;
/** What a link holds for a peer that does not read, before it gives the peer up. */
export const MAX_LINK_BACKLOG_BYTES = 512 * MiB;

/** A batch of calls or replies is closed once it has this many bytes. */
export const BATCH_BYTES = MiB;
export const BATCH_CALLS = 1024;

/** What one caller has on its way to one group. The rest waits at the caller. */
export const WINDOW_CALLS = 4096;
export const WINDOW_BYTES = 8 * MiB;

/** What one caller has unanswered for one group. Further calls are refused. */
export const MAX_PENDING_CALLS = 131_072;
export const MAX_PENDING_BYTES = 512 * MiB;

export const MAX_KEY_LENGTH = 256;
