// Words the results of `gvnic conform` for a terminal.
import type { CaseResult, ConformReport, Evidence } from '../../../devtools/conform/result.js';
import { formatCount, shellQuote } from '../../shared/output.js';

const VERDICT_WIDTH = 'unsupported'.length + 2;
const SHOWN_VIOLATIONS = 3;

export function describeResult(result: CaseResult): string {
  const { name, verdict, reason, evidence, trace, log } = result;
  const heading = verdict.padEnd(VERDICT_WIDTH) + name;
  if (evidence === undefined) return `${heading}: ${reason}`;
  const { sent, answered, seconds } = evidence;
  const lines = [
    reason,
    ...describeFindings(evidence),
    ...(verdict === 'fail' ? describeDevice(evidence) : []),
    ...(trace ? [`See the trace with: gvnic ui ${shellQuote(trace)}`] : []),
    ...(log ? [`The guest's output is in ${log}`] : []),
  ];
  return [
    `${heading}: ${formatCount(answered)} of ${formatCount(sent)} probes answered, ${seconds} s`,
    ...lines.map((line) => ' '.repeat(VERDICT_WIDTH) + line),
  ].join('\n');
}

function describeFindings({ violations, warnings }: Evidence): string[] {
  const findings = [
    ...violations.slice(0, SHOWN_VIOLATIONS).map((each) => ({ ...each, kind: 'violation' })),
    ...warnings.map((each) => ({ ...each, kind: 'warning' })),
  ];
  return findings.map(
    ({ kind, at, name, detail }) => `${kind} at ${(at / 1000).toFixed(3)} s: ${name}: ${detail}`,
  );
}

function describeDevice({ device: { waitingFor, queues } }: Evidence): string[] {
  return [
    ...(waitingFor ? [`The device was waiting for ${waitingFor}.`] : []),
    ...queues.map(
      (queue) =>
        `${queue.direction.toUpperCase()} queue ${queue.id} was waiting for ${queue.waitingFor} (used ${queue.used}, posted ${queue.posted}, interrupt ${queue.interrupt}).`,
    ),
  ];
}

export function describeTotals({ counts, boots }: ConformReport): string {
  const { pass, fail, unsupported } = counts;
  return `\n${pass} passed, ${fail} failed and ${unsupported} unsupported, in ${boots} boot${boots === 1 ? '' : 's'}.`;
}
