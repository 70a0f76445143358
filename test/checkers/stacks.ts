/** What members saw of the services beneath their calls. Members are named by id. */
export interface StackHistory {
  /** In the order sent. A message is its index here. */
  sent: { sender: string; viewId: number; receivers: string[]; acknowledged?: boolean }[];
  /** In the order received. */
  received: { message: number; sender: string; receiver: string; viewId: number }[];
  /** In the order seen. */
  views: { viewId: number; members: string[]; self: string }[];
  granted: string[];
  reports: { start: number; end: number; members: { held: number; stable: number; ran: number }[] }[];
}

/** What each receiver of a stream of the events 1, 2, 3 … was given itself, and whether it stayed to the end. */
export interface StreamHistory {
  acknowledged: number;
  receivers: { name: string; events: number[]; fromStart: boolean; toEnd: boolean }[];
}

export function checkStack(history: StackHistory): string[] {
  return [...messages(history), ...admissions(history), ...stability(history)];
}

function* messages({ sent, received, views }: StackHistory) {
  const latest = new Map<string, number>();
  for (const { message, sender, receiver, viewId } of received) {
    const { receivers, ...origin } = sent[message];
    if (!receivers.includes(receiver)) yield `message ${message} reached ${receiver}, which it was not for`;
    if (origin.sender !== sender) yield `message ${message} of ${origin.sender} came as one of ${sender}`;
    if (origin.viewId !== viewId) yield `message ${message} of view ${origin.viewId} came in view ${viewId}`;
    if (latest.get(`${sender} ${receiver}`) >= message) yield `message ${message} came twice or late to ${receiver}`;
    latest.set(`${sender} ${receiver}`, message);
  }
  for (const [message, { viewId, receivers, acknowledged }] of sent.entries()) {
    for (const receiver of acknowledged ? receivers : []) {
      const survived = views.some((view) => view.self === receiver && view.viewId > viewId);
      if (survived && !received.some((each) => each.message === message && each.receiver === receiver))
        yield `message ${message} was acknowledged, but ${receiver} went on without it`;
    }
  }
}

function* admissions({ views, granted }: StackHistory) {
  for (const member of new Set(views.flatMap(({ members }) => members))) {
    const bootstrapped = views.find(({ members }) => members.includes(member)).members.length === 1;
    if (!bootstrapped && !granted.includes(member)) yield `${member} is in a view, but was never granted`;
  }
}

function* stability({ reports }: StackHistory) {
  for (const { start, members } of reports) {
    if (members.some(({ held, stable, ran }) => ran > stable || stable > held))
      yield `a member is ahead of itself: ${JSON.stringify(members)}`;
    const earlier = reports.filter(({ end }) => end < start).flatMap((report) => report.members);
    const stable = Math.max(0, ...earlier.map((member) => member.stable));
    if (members.some(({ held }) => held < stable)) yield `${stable} was called stable, but a member does not hold it`;
  }
}

export function checkStream({ acknowledged, receivers }: StreamHistory): string[] {
  return receivers.flatMap(({ name, events, fromStart, toEnd }) => {
    const first = fromStart ? 1 : events[0];
    const stray = events.findIndex((event, index) => event !== first + index);
    if (stray >= 0) return `${name} got event ${events[stray]} in place of ${first + stray}`;
    return toEnd && events.at(-1) !== acknowledged ? `${name} ends at ${events.at(-1)}, not ${acknowledged}` : [];
  });
}
