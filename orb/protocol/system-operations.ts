// The operations that every group has besides those of its interface. No IDL name starts with `$`.

/** Ends the group at one position in its order. */
export const DESTROY = '$destroy';
/** Has every member compute a digest of its state, at one position in the order. */
export const DIGEST = '$digest';
/** Reads a group's sites and state value, on behalf of a group that has it as its source. */
export const READ_SOURCE = '$standing';
/** Takes the place of a call that the contact did not authorize. The reason follows it in the name. */
export const REFUSED = '$refused ';
