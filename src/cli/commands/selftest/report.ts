// The report as text.
import { columns } from '../../shared/output.js';
import { passed, type Run } from '../../../devtools/selftest/steps.js';
import type { Survey } from '../../../devtools/selftest/survey/survey.js';

export function describeRun(result: Run): string {
  const { info, steps, events, stats } = result;
  const title = info
    ? `${info.format} on ${info.bus}: PCI revision ${info.pciRevision}, MTU ${info.mtu}, ${info.polled ? 'polled' : 'interrupts'}, rings of ${info.txRingSize} and ${info.rxRingSize}`
    : 'The device did not open';
  const table = columns(
    steps.map(({ ok, name, ms, detail }) => [ok ? '  ok' : '  FAIL', name, `${ms} ms`, detail]),
  );
  const evidence =
    passed(result) || !info
      ? []
      : [info, stats, ...events].map((item) => `  ${JSON.stringify(item)}`);
  return [title, table, ...evidence].join('\n');
}

export function describeSurvey({ findings, evidence, ms }: Survey): string {
  return [
    `Survey, in ${ms} ms. No answer here is a fault.`,
    columns(findings.map(({ answer, name, detail }) => [`  ${answer}`, name, detail])),
    ...Object.entries(evidence)
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => `  ${name}: ${JSON.stringify(value)}`),
  ].join('\n');
}
