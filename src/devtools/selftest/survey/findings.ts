// The questions that the survey asks about a device. Most are named after the model's quirks.
import type { Quirk } from '../../../model/quirks.js';

export interface SurveyVerdict {
  readonly answer: 'yes' | 'no' | 'not seen';
  /** The observation behind the answer, or the reason why nothing could be observed. */
  readonly detail: string;
}

/** Open questions about the real device for which the model has no quirk. */
type OpenQuestion =
  | 'polled-dqo-delivers-lone-packet'
  | 'gqi-rx-counter-advances'
  | 'statistics-interval-honoured'
  | 'largest-rings-work';

export type FindingName = Quirk | OpenQuestion;
export type SurveyVerdicts = Partial<Record<FindingName, SurveyVerdict>>;

export interface Finding extends SurveyVerdict {
  readonly name: FindingName;
}

export const yesOrNo = (holds: boolean, detail: string): SurveyVerdict => ({
  answer: holds ? 'yes' : 'no',
  detail,
});
export const notSeen = (detail: string): SurveyVerdict => ({ answer: 'not seen', detail });

/** Every question, in report order. A string is the reason why no experiment can answer it. */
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

/** Returns a finding per question. A question with no verdict is "not seen", with a reason. */
export function findingsOf(verdicts: SurveyVerdicts, otherwise: string): Finding[] {
  return (Object.keys(questions) as FindingName[]).map((name) => ({
    name,
    ...(verdicts[name] ?? notSeen(questions[name] ?? otherwise)),
  }));
}
