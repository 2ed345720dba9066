import type { Command } from 'commander';
import { addDeviceFlags, openDevice, type DeviceFlags } from './device.js';
import { columns, print, printJson } from './output.js';

export function addInfo(program: Command): void {
  addDeviceFlags(
    program.command('info').description('open the device, and show what was agreed with it'),
  )
    .option('--json', 'print one JSON value')
    .action(async (flags: DeviceFlags & { json?: boolean }) => {
      const device = await openDevice(flags);
      const info = { ...device.nic.info, linkUp: false };
      device.nic.link$.subscribe((up) => (info.linkUp = up));
      await device.close();
      if (flags.json) return printJson(info);
      return print(
        columns(Object.entries(info).map(([name, value]) => [name, [value].flat().join(', ')])),
      );
    });
}
