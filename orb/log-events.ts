/**
 * The `event` field of every log line. Programs match on these names, so a released name must not change. The message
 * beside it is for people, and may be reworded. docs/reference/metrics-and-logs.md says what each event means.
 */
export const LOG_EVENTS = [
  'authorize.refused',
  'authorize.returned-promise',
  'authorize.threw',
  'callback.failed',
  'cohort.state-unavailable',
  'engine.connect-failed',
  'engine.connected',
  'engine.identify-failed',
  'engine.reachable',
  'engine.tls-reload-failed',
  'engine.unreachable',
  'gateway.drain-timeout',
  'group.active',
  'group.duplicate',
  'group.emptied',
  'group.inactive',
  'group.policy-kept',
  'group.state-reset',
  'groupz.node-damaged',
  'interceptor.skipped-next',
  'interceptor.threw-late',
  'join.attempt-failed',
  'join.waiting',
  'layer.frame-lost',
  'link.bad-input',
  'link.internal-error',
  'link.refused',
  'member.cast-out',
  'member.cut-off',
  'member.excluded',
  'member.expelled',
  'member.internal-error',
  'member.leave-failed',
  'member.rejoin-failed',
  'member.serving',
  'metrics.accept-failed',
  'metrics.gather-failed',
  'metrics.listening',
  'naming.cleanup-failed',
  'naming.groups-removed',
  'naming.name-lost',
  'naming.update-failed',
  'partition.merge-failed',
  'partition.side-lost',
  'recovery.rescued',
  'recovery.waiting',
  'relay.declined',
  'relay.ended',
  'relay.started',
  'servant.admit-threw',
  'servant.deactivate-stalled',
  'servant.get-update-failed',
  'servant.hook-threw',
  'servant.merge-threw',
  'servant.operation-threw',
  'servant.receive-threw',
  'servant.stalled',
  'servant.view-change-threw',
  'servant.vote-threw',
  'source.unreachable',
  'storage.checkpoint-failed',
  'storage.damaged',
  'storage.erase-failed',
  'storage.torn-write',
  'view.installed',
  'vote.dissent',
  'vote.listener-threw',
] as const;

export type LogEvent = (typeof LOG_EVENTS)[number];

export interface LogFields {
  readonly event: LogEvent;
  readonly [name: string]: unknown;
}

/** A `Logger` as objectgroup's own code sees it: the compiler refuses a line that names no event. */
export interface EventLogger {
  readonly debug: (fields: LogFields, message: string) => void;
  readonly info: (fields: LogFields, message: string) => void;
  readonly warn: (fields: LogFields, message: string) => void;
  readonly error: (fields: LogFields, message: string) => void;
}
