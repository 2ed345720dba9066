import { chooseCases, type Case } from '../../../devtools/conform/cases.js';
import { runConformance } from '../../../devtools/conform/run.js';
import { CommandError, UsageError } from '../../shared/errors.js';
import { formatColumns, print, printJson, showProgress } from '../../shared/output.js';
import { onInterrupt } from '../../shared/signals.js';
import { describeResult, describeTotals } from './summary.js';

export interface ConformFlags {
  readonly case?: string[];
  readonly list?: boolean;
  readonly bootTimeout: number;
  readonly timeout: number;
  readonly failures: string;
  readonly json?: boolean;
}

export async function conform(command: readonly string[], flags: ConformFlags): Promise<void> {
  const cases = chooseCases(flags.case ?? []);
  if (flags.list) return listCases(cases, flags);
  if (!command[0])
    throw new UsageError(
      "Give the command that boots your guest after --, as in: gvnic conform -- qemu-system-x86_64 … -device '{qemu-device}'",
    );
  if (flags.failures === '' || flags.failures === '-')
    throw new UsageError('--failures needs the name of a folder.');

  const stop = new AbortController();
  onInterrupt(() => stop.abort());
  let eraseProgress: (() => void) | undefined;
  const printing: Promise<void>[] = [];
  const report = await runConformance({
    command,
    cases,
    bootTimeoutMs: 1000 * flags.bootTimeout,
    timeoutMs: 1000 * flags.timeout,
    failureFolder: flags.failures,
    signal: stop.signal,
    onBoot({ name }) {
      eraseProgress?.();
      eraseProgress = showProgress(() => `Running ${name}`);
    },
    onResult(result) {
      eraseProgress?.();
      if (flags.json) return;
      printing.push(print(describeResult(result)));
      // A failed write is reported once the run is over.
      printing.at(-1)!.catch(() => {});
    },
  }).finally(() => eraseProgress?.());
  await Promise.all(printing);
  await (flags.json ? printJson(report) : print(describeTotals(report)));
  if (report.failure) throw new CommandError(report.failure);
}

function listCases(cases: readonly Case[], { json }: ConformFlags): Promise<void> {
  return json
    ? printJson(cases.map(({ name, description }) => ({ name, description })))
    : print(formatColumns(cases.map(({ name, description }) => [name, description])));
}
