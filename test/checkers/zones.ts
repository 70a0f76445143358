/** What one caller's calls did on the network while nothing went wrong. */
export interface ZoneTraffic {
  readonly caller: string;
  /** The zone of each member. One that names none has a zone to itself. */
  readonly members: readonly string[];
  /** The zones at the ends of each packet that held the argument of one ordered call. */
  readonly hops: readonly { from: string; to: string }[];
  /** The zone of the member that ran each read. */
  readonly readers: readonly string[];
}

export function checkZones({ caller, members, hops, readers }: ZoneTraffic): string[] {
  const problems: string[] = [];
  for (const zone of new Set(members)) {
    const entries = hops.filter(({ from, to }) => to === zone && from !== zone).length;
    if (entries > (zone === caller ? 0 : 1)) problems.push(`a call from ${caller} entered ${zone} ${entries} times`);
  }
  if (readers.length === 0) problems.push(`no read from ${caller} was seen to run`);
  const far = readers.find((zone) => zone !== caller);
  if (far !== undefined && members.includes(caller)) problems.push(`a read from ${caller} ran in ${far}`);
  return problems;
}
