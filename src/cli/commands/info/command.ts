import type { Command } from 'commander';
import { addDeviceFlags, openDevice, type DeviceFlags } from '../../shared/device.js';
import { formatColumns, print, printJson } from '../../shared/output.js';

export function addInfo(program: Command): void {
  addDeviceFlags(
    program.command('info').description('open the device, and show what was agreed with it'),
  )
    .option('--json', 'print one JSON value')
    .action(async (flags: DeviceFlags & { json?: boolean }) => {
      const device = await openDevice(flags);
      const { nic } = device;
      const { rssKey: _key, rssFields: _fields, rssTable: _table, ...agreed } = nic.info;
      const info = {
        ...agreed,
        linkUp: false,
        megabitsPerSecond: await nic.linkSpeed().catch(() => null),
      };
      nic.link$.subscribe((up) => (info.linkUp = up));
      await device.close();
      if (flags.json) return printJson({ ...info, capabilities: nic.capabilities });
      const show = (value: unknown): string =>
        typeof value === 'string' ? value : JSON.stringify(value);
      const capabilities = Object.entries(nic.capabilities).map(
        ([name, value]) => [`capabilities.${name}`, value] as const,
      );
      const rows = [...Object.entries(info), ...capabilities];
      return print(formatColumns(rows.map(([name, value]) => [name, show(value)])));
    });
}
