/** The diagnostic fields of one layer of one member. */
export interface LayerDump {
  readonly layer: string;
  readonly fields: Readonly<Record<string, string | number | boolean>>;
}

// With the detector, the lowest layer has a field for the link to each other process. `objectgroup status` reads those
// fields from members of any release, so the form of their names and values must not change.

const LINK_FIELD_PREFIX = 'link to ';

export function linkFieldName(address: string): string {
  return LINK_FIELD_PREFIX + address;
}

export function isLinkField(name: string): boolean {
  return name.startsWith(LINK_FIELD_PREFIX);
}

/** `relay` is the address of the process that the link's traffic goes through. */
export function linkFieldValue(status: string, roundTripMs: number | undefined, relay: string | undefined): string {
  const measured = roundTripMs === undefined ? '' : ` (${Math.round(roundTripMs)} ms)`;
  return `${status}${measured}, ${relay === undefined ? 'direct' : `through ${relay}`}`;
}

export function isGoodDirectLink(value: string): boolean {
  return /^good.*, direct$/.test(value);
}
