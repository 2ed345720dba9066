// What the survey asks. The guesses bear the names of the model's quirks.
import type { Quirk } from '../../../model/quirks.js';

export interface Verdict {
  readonly answer: 'yes' | 'no' | 'not seen';
  /** What was observed, or why nothing could be. */
  readonly detail: string;
}

/** Open points that the model has no quirk for. */
type OpenPoint =
  | 'polled-dqo-delivers-lone-packet'
  | 'gqi-rx-counter-advances'
  | 'statistics-interval-honoured'
  | 'largest-rings-work';

export type FindingName = Quirk | OpenPoint;
export type Verdicts = Partial<Record<FindingName, Verdict>>;

export interface Finding extends Verdict {
  readonly name: FindingName;
}

export const seen = (holds: boolean, detail: string): Verdict => ({
  answer: holds ? 'yes' : 'no',
  detail,
});
export const notSeen = (detail: string): Verdict => ({ answer: 'not seen', detail });

/** In the order of the report, with the reason where no experiment can tell. The type keeps it whole. */
const questions: Record<FindingName, string | undefined> = {
  'reset-bit-on-request-only': undefined,
  'reset-bit-survives-start': undefined,
  'pfn-reads-zero': undefined,
  'slow-start': undefined,
  'admin-counter-survives-reset': undefined,
  'admin-stalls-on-reset-request': 'a guest cannot make the device ask for a reset',
  'reset-needs-bus-mastering': undefined,
  'reset-echoes': undefined,
  'reset-clears-msix': undefined,
  'reset-keeps-steering': undefined,
  'reset-loses-completions': undefined,
  'reset-zeroes-counters': undefined,
  'late-link': undefined,
  'gqi-starts-masked': undefined,
  'dqo-starts-armed': undefined,
  'refuses-optional-commands': undefined,
  'ignores-announced-mtu': 'it takes a long frame from another machine',
  'linux-values-only': undefined,
  'junk-in-unread-fields': undefined,
  'sum-skips-vlan-tags': 'a VPC carries no VLAN tags',
  'sums-bad-packets': undefined,
  'flags-zero-udp-checksum': undefined,
  'trusts-checksum-seed': 'a wrong seed could send a bad checksum, or stop the queue',
  'polled-dqo-delivers-lone-packet': undefined,
  'gqi-rx-counter-advances': undefined,
  'statistics-interval-honoured': undefined,
  'largest-rings-work': undefined,
};

/** One for each question. Those without a verdict were not seen, for the reason `otherwise`. */
export function findingsOf(verdicts: Verdicts, otherwise: string): Finding[] {
  return (Object.keys(questions) as FindingName[]).map((name) => ({
    name,
    ...(verdicts[name] ?? notSeen(questions[name] ?? otherwise)),
  }));
}
