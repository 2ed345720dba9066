// Writes down what a driver does to the model, by wrapping the device's own methods. Loaded with
// --import into `gvnic serve`, it appends to the file that GVNIC_LAB_RECORD names.
import { appendFileSync } from 'node:fs';
import { handlers } from '../../../dist/model/admin/commands.js';
import { doorbellBase } from '../../../dist/model/admin/resources.js';
import { ConfigSpace } from '../../../dist/model/config-space.js';
import { VirtualDevice } from '../../../dist/model/device.js';
import { driverInfo } from '../../../dist/protocol/admin.js';
import { pci, registers } from '../../../dist/protocol/pci.js';
import { swap32 } from '../../../dist/util/bytes.js';

const registerAt = (offset) =>
  Object.keys(registers.fields).find((name) => registers.fields[name].offset === offset);

function wrap(owner, name, around) {
  const original = owner[name];
  owner[name] = function (...args) {
    return around(args, () => original.apply(this, args), this);
  };
}

function describeWrite(bar, offset, width, value) {
  if (bar === pci.doorbellBar) {
    const kind = Object.keys(doorbellBase).findLast((name) => offset / 4 >= doorbellBase[name]);
    return { act: `write ${kind}Doorbell`, fields: { bytes: hexOf(value) } };
  }
  const name = registerAt(offset);
  const isAddress = /^admin(Pfn|Base)/.test(name) && value !== 0;
  const varies = isAddress || ['adminBaseHigh', 'adminDoorbell', 'driverVersion'].includes(name);
  const bytes = varies ? '' : ` ${hexOf(value).slice(0, 2 * width)}`;
  return { act: `write ${name}${bytes}` };
}

const hexOf = (value) => (swap32(value) >>> 0).toString(16).padStart(8, '0');

function describeCommand(name, { context }, fields) {
  const info =
    name === 'verifyDriver' && driverInfo.decode(context.space.read(fields.address, 304));
  const plain = Object.entries({ ...fields, ...info })
    .filter(([, value]) => typeof value !== 'object')
    .map(([key, value]) => [key, /address$/i.test(key) ? value !== 0 : Number(value)]);
  return { act: name, fields: Object.fromEntries(plain) };
}

/** Gives `note` each `{ act, fields }`, from now on. */
export function record(note) {
  wrap(VirtualDevice.prototype, 'read', ([bar, offset], go) => {
    if (bar === pci.registerBar) note({ act: `read ${registerAt(offset)}` });
    return go();
  });
  wrap(VirtualDevice.prototype, 'write', (access, go) => {
    if (access[0] !== pci.msixBar) note(describeWrite(...access));
    return go();
  });
  wrap(ConfigSpace.prototype, 'write', (_, go, space) => {
    const before = [space.busMaster, space.msixEnabled];
    go();
    const turned = (now) => (now ? 'on' : 'off');
    if (space.busMaster !== before[0]) note({ act: `bus mastering ${turned(space.busMaster)}` });
    if (space.msixEnabled !== before[1]) note({ act: `MSI-X ${turned(space.msixEnabled)}` });
  });
  for (const name of Object.keys(handlers)) {
    wrap(handlers, name, ([firmware, fields], go) => {
      note(describeCommand(name, firmware, fields));
      return go();
    });
  }
}

const path = process.env.GVNIC_LAB_RECORD;
if (path) record((entry) => appendFileSync(path, `${JSON.stringify(entry)}\n`));
