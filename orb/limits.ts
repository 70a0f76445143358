export const MiB = 1 << 20;

/** The limit for the arguments of one call, for one result, and for one item of state. */
export const MAX_VALUE_BYTES = 128 * MiB;
/** The limit for a frame: one value, the smaller values batched before it, and their envelopes. */
export const MAX_FRAME_BYTES = MAX_VALUE_BYTES + 4 * MiB;
/** A caller or member that has this much unread is given no more replies for now. */
export const BACKPRESSURE_BYTES = 64 * MiB;
/** How much a link buffers for a peer that does not read, before the link is closed. */
export const MAX_LINK_BACKLOG_BYTES = 512 * MiB;

/** A batch of calls or replies is closed once it has this many bytes. */
export const BATCH_BYTES = MiB;
export const BATCH_CALLS = 1024;

/** The limits on one caller's calls in flight to one group. Further calls wait at the caller. */
export const WINDOW_CALLS = 4096;
export const WINDOW_BYTES = 8 * MiB;

/** The limits on one caller's unanswered calls to one group. Further calls are refused. */
export const MAX_PENDING_CALLS = 131_072;
export const MAX_PENDING_BYTES = 512 * MiB;

export const MAX_KEY_LENGTH = 256;
