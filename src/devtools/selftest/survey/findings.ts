// The questions that the survey asks about a device. Most are named after the model's quirks.
import { quirks, type Quirk } from '../../../model/quirks.js';

export interface SurveyVerdict {
  readonly answer: 'yes' | 'no' | 'not seen';
  /** The observation behind the answer, or the reason why nothing could be observed. */
  readonly detail: string;
}

/** Open questions about the real device for which the model has no quirk. */
const openQuestions = [
  'polled-dqo-delivers-lone-packet',
  'gqi-rx-counter-advances',
  'statistics-interval-honoured',
  'largest-rings-work',
] as const;

export type FindingName = Quirk | (typeof openQuestions)[number];
export type SurveyVerdicts = Partial<Record<FindingName, SurveyVerdict>>;

export interface Finding extends SurveyVerdict {
  readonly name: FindingName;
}

export const yesOrNo = (holds: boolean, detail: string): SurveyVerdict => ({
  answer: holds ? 'yes' : 'no',
  detail,
});
export const notSeen = (detail: string): SurveyVerdict => ({ answer: 'not seen', detail });

/** The questions that no experiment can answer, each with the reason. */
const unanswerable: Partial<Record<FindingName, string>> = {
  'admin-stalls-on-reset-request': 'a guest cannot make the device ask for a reset',
  'ignores-announced-mtu': 'it takes a long frame from another machine',
  'sum-skips-vlan-tags': 'a VPC carries no VLAN tags',
  'trusts-checksum-seed': 'a wrong seed could send a bad checksum, or stop the queue',
};

/** Returns a finding per question. A question with no verdict is "not seen", with a reason. */
export function findingsOf(verdicts: SurveyVerdicts, defaultReason: string): Finding[] {
  return [...quirks, ...openQuestions].map((name) => ({
    name,
    ...(verdicts[name] ?? notSeen(unanswerable[name] ?? defaultReason)),
  }));
}
