import { readFile } from 'node:fs/promises';
import { release } from 'node:os';
import { VERSION } from '../../util/version.js';
import {
  GvnicError,
  type Format,
  type NicEvent,
  type NicInfo,
  type NicStats,
} from '../../index.js';
import { checkDevice, type Check } from '../../platform/pci/index.js';
import { openDevice, type OpenedNic, type DeviceFlags } from '../device.js';
import { CommandError } from '../errors.js';
import { columns, print, printJson } from '../output.js';
import { trials } from './trials.js';

interface Step {
  readonly name: string;
  readonly ok: boolean;
  readonly detail: string;
  readonly ms: number;
}

/** One open of the device, in one format. */
interface Run {
  readonly steps: Step[];
  readonly events: NicEvent[];
  info?: NicInfo;
  stats?: NicStats;
}

const passed = ({ steps }: Run): boolean => steps.every(({ ok }) => ok);

export async function selftest(flags: DeviceFlags & { json?: boolean }): Promise<void> {
  const runs = [await run(flags, flags.format)];
  const { format, offeredFormats = [] } = runs[0]!.info ?? {};
  for (const other of flags.format ? [] : offeredFormats)
    if (other !== format) runs.push(await run(flags, other));

  const ok = runs.every(passed);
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
  if (flags.json) await printJson({ ok, environment, checks, runs });
  else {
    const setUp = checks.map(({ name, detail, fix }) => [
      name,
      fix ? `${detail}. Run: ${fix}` : detail,
    ]);
    await print(
      [columns([...Object.entries(environment), ...setUp]), ...runs.map(describe)].join('\n\n'),
    );
  }
  if (!ok)
    throw new CommandError('The selftest failed. For a bug report, attach all of its output.');
}

async function run(flags: DeviceFlags, format: Format | undefined): Promise<Run> {
  const result: Run = { steps: [], events: [] };
  const step = async (name: string, act: () => Promise<string>): Promise<boolean> => {
    const start = performance.now();
    const outcome = await act().then(
      (detail) => ({ ok: true, detail }),
      (error: Error) => {
        if (error instanceof GvnicError && error.code === 'invalid-option') throw error;
        return { ok: false, detail: error.message };
      },
    );
    result.steps.push({ name, ...outcome, ms: Math.round(performance.now() - start) });
    return outcome.ok;
  };

  let device: OpenedNic | undefined;
  await step('bring-up', async () => {
    device = await openDevice({ ...flags, format });
    return 'running';
  });
  if (device === undefined) return result;
  const { nic, model } = device;
  result.info = nic.info;
  nic.events$.subscribe((event) => result.events.push(event));
  for (const [name, trial] of trials) {
    // Frames would wait for a link for ever.
    if (!(await step(name, () => trial(nic))) && (name === 'link' || nic.state === 'failed')) break;
  }
  await step('close', async () => {
    await device!.close();
    if (model?.violations.length)
      throw new Error(`the model recorded ${model.violations[0]!.name}`);
    return `${nic.stats().dmaBytes} bytes of DMA memory held`;
  });
  result.stats = nic.stats();
  return result;
}

function describe(result: Run): string {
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
