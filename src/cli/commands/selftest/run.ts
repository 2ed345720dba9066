import { readFile } from 'node:fs/promises';
import { release } from 'node:os';
import { VERSION } from '../../../util/version.js';
import { checkDevice, type Check } from '../../../entries/pci.js';
import type { DeviceFlags } from '../../shared/device.js';
import { CommandError } from '../../shared/errors.js';
import { columns, print, printJson } from '../../shared/output.js';
import { examine } from '../../../devtools/selftest/examine.js';
import { describeRun, describeSurvey } from './report.js';
import { targetOf } from '../../../devtools/selftest/target.js';

export interface SelftestFlags extends DeviceFlags {
  readonly json?: boolean;
  readonly survey: boolean;
}

const EXIT_MS = 1000;

export async function selftest(flags: SelftestFlags): Promise<void> {
  const { ok, runs, survey } = await examine(targetOf(flags), flags);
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
  const checks: Check[] = isPci
    ? await checkDevice(flags.device).then(
        (report) => report.checks,
        () => [],
      )
    : [];
  if (flags.json) await printJson({ ok, environment, checks, runs, survey });
  else {
    const setUp = checks.map(({ name, detail, fix }) => [
      name,
      fix ? `${detail}. Run: ${fix}` : detail,
    ]);
    const parts = [columns([...Object.entries(environment), ...setUp]), ...runs.map(describeRun)];
    if (survey) parts.push(describeSurvey(survey));
    await print(parts.join('\n\n'));
  }
  // Work that was given up on must not keep the process alive. Exit hooks still halt the device.
  setTimeout(() => process.exit(), EXIT_MS).unref();
  if (!ok)
    throw new CommandError('The selftest failed. For a bug report, attach all of its output.');
}
