import { readFile } from 'node:fs/promises';
import { release } from 'node:os';
import { systemClock } from '../../../util/clock.js';
import { VERSION } from '../../../util/version.js';
import { checkDevice } from '../../../entries/pci.js';
import { openDevice, type DeviceFlags } from '../../shared/device.js';
import { CommandError } from '../../shared/errors.js';
import { formatColumns, print, printJson } from '../../shared/output.js';
import { examineDevice } from '../../../devtools/selftest/examine.js';
import { allStepsPassed, type FormatRun } from '../../../devtools/selftest/steps.js';
import type { Survey } from '../../../devtools/selftest/survey/survey.js';
import {
  connectToDevice,
  type BusConnection,
  type SelftestTarget,
} from '../../../devtools/selftest/target.js';

export interface SelftestFlags extends DeviceFlags {
  readonly json?: boolean;
  readonly survey: boolean;
}

const FORCE_EXIT_MS = 1000;

export async function selftest(flags: SelftestFlags): Promise<void> {
  const { ok, runs, survey } = await examineDevice(targetOf(flags), flags);
  const environment = {
    gvnic: VERSION,
    node: process.version,
    system: `${process.platform} ${release()} ${process.arch}`,
    machine: await readFile('/sys/class/dmi/id/product_name', 'utf8').then(
      (name) => name.trim(),
      () => 'unknown',
    ),
    device: flags.device,
  };
  const isPci = flags.device !== 'model' && !flags.device.startsWith('vfio-user:');
  const report = isPci ? await checkDevice(flags.device).catch(() => undefined) : undefined;
  const checks = report?.checks ?? [];
  if (flags.json) await printJson({ ok, environment, checks, runs, survey });
  else {
    const setUp = checks.map(({ name, detail, fix }) => [
      name,
      fix ? `${detail}. Run: ${fix}` : detail,
    ]);
    const parts = [
      formatColumns([...Object.entries(environment), ...setUp]),
      ...runs.map(describeRun),
    ];
    if (survey) parts.push(describeSurvey(survey));
    await print(parts.join('\n\n'));
  }
  // A step that timed out must not keep the process alive. Exit hooks still halt the device.
  setTimeout(() => process.exit(), FORCE_EXIT_MS).unref();
  if (!ok)
    throw new CommandError('The selftest failed. For a bug report, attach all of its output.');
}

function targetOf(flags: DeviceFlags): SelftestTarget {
  return {
    clock: systemClock,
    open: (format, signal) => openDevice({ ...flags, format }, { signal }),
    connect: () =>
      flags.device === 'model' ? connectToModel(flags) : connectToDevice(flags.device),
  };
}

async function connectToModel(flags: DeviceFlags): Promise<BusConnection> {
  const { machine, format, wire = 'loopback' } = flags;
  const { createModel } = await import('../../../entries/model.js');
  const { openWireFlag } = await import('../../shared/wire.js');
  const model = createModel({ machine, format, wire: await openWireFlag(wire, flags) });
  return { bus: model.connect(), close: () => model.close() };
}

function describeRun(result: FormatRun): string {
  const { info, steps, events, stats } = result;
  const title = info
    ? `${info.format} on ${info.bus}: PCI revision ${info.pciRevision}, MTU ${info.mtu}, ${info.polled ? 'polled' : 'interrupts'}, rings of ${info.txRingSize} and ${info.rxRingSize}`
    : 'The device did not open';
  const table = formatColumns(
    steps.map(({ ok, name, ms, detail }) => [ok ? '  ok' : '  FAIL', name, `${ms} ms`, detail]),
  );
  const evidence =
    allStepsPassed(result) || !info
      ? []
      : [info, stats, ...events].map((item) => `  ${JSON.stringify(item)}`);
  return [title, table, ...evidence].join('\n');
}

function describeSurvey({ findings, evidence, ms }: Survey): string {
  return [
    `Survey, in ${ms} ms. No answer here is a fault.`,
    formatColumns(findings.map(({ answer, name, detail }) => [`  ${answer}`, name, detail])),
    ...Object.entries(evidence)
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => `  ${name}: ${JSON.stringify(value)}`),
  ].join('\n');
}
