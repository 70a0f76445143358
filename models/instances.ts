/** A model at one size. */
export interface Instance {
  readonly model: string;
  readonly size: readonly string[];
  /** It runs only with `--large`. */
  readonly large?: true;
  /** A small instance whose search takes longer than compiling an optimized verifier. */
  readonly slow?: true;
  /** For an instance that is too big to search in full. See `Search`. */
  readonly hashBits?: number;
  /** The situations that the search must reach. */
  readonly witnesses: readonly string[];
  /** Each broken variant, and the property that it must violate at this size. */
  readonly variants?: Readonly<Record<string, string>>;
}

const viewChangeWitnesses = ['lastSurvivorGoesOn', 'liveMemberExcluded', 'rivalsViewAdopted'];
const recoveryWitnesses = [
  'lastSurvivorGoesOn',
  'resumedWithCall',
  'resumedWithoutAFolder',
  'resumedAfterHearingJoiner',
];
const majorityWitnesses = ['newQuorateRunKeepsCall', 'newQuorateRunBesideOtherEpoch'];
const newVoterWitnesses = [...majorityWitnesses, 'newQuorateRunWithNewVoter'];

export const instances: readonly Instance[] = [
  {
    model: 'leases.pml',
    size: ['LEASE=2', 'TERMS=3'],
    witnesses: ['leaseHeldInLaterTerm', 'flushWaitsForLease', 'otherGroupsKeepTheirLease'],
    variants: {
      KEEP_TERM: 'noLeaseAfterFlush',
      CONFIRM_FOR_EXCLUDED: 'noLeaseAfterFlush',
      LEASE_FROM_ARRIVAL: 'noLeaseAfterFlush',
      NO_MARGIN: 'noLeaseAfterFlush',
      HOLDER_CLOCK_STOPS: 'noLeaseAfterFlush',
    },
  },
  {
    model: 'view-change.pml',
    size: ['MEMBERS=3', 'ATTEMPTS=2', 'CASTS=1'],
    witnesses: viewChangeWitnesses,
    variants: {
      CONFIRM_DEAD_WITHOUT_LEASE: 'oneNextView',
      CONFIRM_SILENT_AS_DEAD: 'oneNextView',
      ANY_HALF: 'oneNextView',
      IGNORE_ACCEPTED: 'oneNextView',
      ANSWER_FLUSH_AT_ONCE: 'noStaleRead',
      READ_AFTER_FLUSH: 'noStaleRead',
      TAKE_CASTS_AFTER_FLUSH: 'cutKeepsDeliveredCasts',
      CUT_AT_LONGEST_LOG: 'nextMembersHoldTheCut',
    },
  },
  {
    model: 'recovery.pml',
    size: ['FOLDERS=3', 'LAST_VIEW=3', 'CALLS=1'],
    witnesses: recoveryWitnesses,
    variants: {
      JOINER_NOT_NOTED: 'oneEpoch',
      FORGET_JOINER_AFTER_FLUSH: 'oneEpoch',
      SERVE_BEFORE_ALL_STORE: 'noAcknowledgedCallLost',
      HEAR_BY_FOLDER: 'noAcknowledgedCallLost',
      IGNORE_RIVAL: 'oneEpoch',
    },
  },
  {
    model: 'majority.pml',
    size: ['VOTERS=3', 'FOLDERS=3', 'LAST_VIEW=3', 'CALLS=2'],
    witnesses: ['newQuorateRunKeepsCall'],
    variants: { IGNORE_LOG_POSITION: 'anyMajorityCanResume', MINORITY_ENDS_VIEW: 'oneQuorateEpoch' },
  },
  {
    model: 'majority.pml',
    size: ['VOTERS=3', 'FOLDERS=3', 'LAST_VIEW=5', 'CALLS=1'],
    slow: true,
    witnesses: majorityWitnesses,
    variants: {
      RESUME_FROM_MINORITY: 'noAcknowledgedCallLost',
      KEEP_OLD_REPORTS: 'noAcknowledgedCallLost',
      RANK_BY_VIEW_ID: 'noAcknowledgedCallLost',
      NO_RANK_RULE: 'noAcknowledgedCallLost',
      NO_VIEW_ID_RULE: 'noAcknowledgedCallLost',
      READ_BEFORE_ALL_STORE: 'noAcknowledgedCallLost',
    },
  },
  {
    model: 'majority.pml',
    size: ['VOTERS=1', 'FOLDERS=4', 'LAST_VIEW=3', 'CALLS=1'],
    witnesses: newVoterWitnesses,
    variants: { JOINER_RESUMES_FORMING_GROUP: 'noAcknowledgedCallLost' },
  },
  {
    model: 'view-change.pml',
    size: ['MEMBERS=4', 'ATTEMPTS=2', 'CASTS=0'],
    large: true,
    witnesses: viewChangeWitnesses,
  },
  {
    model: 'view-change.pml',
    size: ['MEMBERS=3', 'ATTEMPTS=3', 'CASTS=0'],
    large: true,
    hashBits: 26,
    witnesses: viewChangeWitnesses,
  },
  { model: 'recovery.pml', size: ['FOLDERS=3', 'LAST_VIEW=5', 'CALLS=1'], large: true, witnesses: recoveryWitnesses },
  {
    model: 'majority.pml',
    size: ['VOTERS=3', 'FOLDERS=3', 'LAST_VIEW=6', 'CALLS=1'],
    large: true,
    witnesses: majorityWitnesses,
  },
  {
    model: 'majority.pml',
    size: ['VOTERS=1', 'FOLDERS=4', 'LAST_VIEW=4', 'CALLS=1'],
    large: true,
    witnesses: newVoterWitnesses,
  },
  {
    model: 'majority.pml',
    size: ['VOTERS=3', 'FOLDERS=4', 'LAST_VIEW=5', 'CALLS=1'],
    large: true,
    hashBits: 26,
    witnesses: [...newVoterWitnesses, 'voterRemoved'],
    variants: { CHANGE_VOTERS_EARLY: 'noAcknowledgedCallLost', REPLACE_VOTER_AT_ONCE: 'noAcknowledgedCallLost' },
  },
  {
    model: 'majority.pml',
    size: ['MAJORITY_OF=5', 'VOTERS=5', 'FOLDERS=5', 'LAST_VIEW=6', 'CALLS=1'],
    large: true,
    hashBits: 22,
    witnesses: ['newQuorateRunKeepsCall'],
  },
];
