// Describes a device's records as text, for the terminal and for the page.
import type { DeviceQueueSnapshot } from '../../model/activity.js';
import { commandMask, deviceStatusMask, driverStatusMask } from '../../protocol/pci.js';
import type { AccessRecord, DeviceRecord, DeviceSampleRecord } from './device-records.js';
import { describeFields } from './event-text.js';
import type { TraceRecord } from './records.js';

/** A record in two parts: what it is about, and what happened. A command also has its status. */
export interface RecordText {
  readonly name: string;
  readonly detail: string;
  readonly status?: string;
}

const DEVICE_TYPES = new Set<string>(
  Object.keys({
    access: 0,
    command: 0,
    queue: 0,
    state: 0,
    fault: 0,
    violation: 0,
    warning: 0,
    device: 0,
    client: 0,
    reaction: 0,
  } satisfies Record<DeviceRecord['type'], 0>),
);

const bitsOfRegister = new Map<string, Readonly<Record<string, number>>>([
  ['deviceStatus', deviceStatusMask],
  ['driverStatus', driverStatusMask],
  ['pciCommand', commandMask],
]);

export function isDeviceRecord(record: TraceRecord): record is DeviceRecord {
  return DEVICE_TYPES.has(record.type);
}

export function describeDeviceRecord(
  record: Exclude<DeviceRecord, DeviceSampleRecord>,
): RecordText {
  switch (record.type) {
    case 'access':
      return { name: `${record.access} ${record.register}`, detail: describeAccess(record) };
    case 'command': {
      const { command: name, slot, status } = record;
      return { name, status, detail: `slot=${slot} ${describeFields(record)}`.trimEnd() };
    }
    case 'queue':
      return { name: record.queue, detail: record.change };
    case 'state':
      return { name: record.state, detail: record.cause };
    case 'client':
      return { name: `client ${record.change}`, detail: record.detail ?? '' };
    case 'fault':
      return { name: `fault: ${record.fault}`, detail: record.detail };
    case 'reaction':
      return { name: `fault: ${record.fault}`, detail: record.text };
    case 'violation':
    case 'warning':
      return { name: `${record.type}: ${record.name}`, detail: record.detail };
  }
}

/** Describes the device as a whole, in one line. */
export function describeDevice(
  sample: Pick<DeviceSampleRecord, 'state' | 'format' | 'linkUp' | 'waitingFor'>,
): string {
  const { state, format, linkUp, waitingFor } = sample;
  const facts = [state, format, `link ${linkUp ? 'up' : 'down'}`].filter(Boolean).join(', ');
  return waitingFor === undefined ? `${facts}.` : `${facts}. It is waiting for ${waitingFor}.`;
}

export function nameOfQueue({ direction, id }: DeviceQueueSnapshot): string {
  return `${direction.toUpperCase()} queue ${id}`;
}

/** Describes a queue's ring, doorbells and interrupt, and what it is waiting for, in one line. */
export function describeQueue(queue: DeviceQueueSnapshot): string {
  const { ringSize, head, tail, posted, used, heldBack, noBufferDrops } = queue;
  const facts = [
    queue.isStopped && 'stopped',
    `ring ${ringSize}`,
    `head ${head}`,
    `tail ${tail}`,
    `posted ${posted}`,
    `used ${used}`,
    heldBack > 0 && `held back ${heldBack}`,
    noBufferDrops > 0 && `dropped ${noBufferDrops}`,
    `doorbells ${queue.doorbells}`,
    `interrupts ${queue.interrupts} (block ${queue.block}, ${queue.interrupt})`,
  ];
  return `${facts.filter(Boolean).join(', ')}. It is waiting for ${queue.waitingFor}.`;
}

function describeAccess({ register, value, times, text }: AccessRecord): string {
  if (text !== undefined) return JSON.stringify(text);
  const bits = Object.entries(bitsOfRegister.get(register) ?? {}).flatMap(([name, mask]) =>
    value & mask ? name : [],
  );
  const isCount = /Queues$|Counter$|Doorbell$|Length$/.test(register);
  return (
    (isCount ? String(value) : `0x${value.toString(16)}`) +
    (bits.length > 0 ? ` (${bits.join(', ')})` : '') +
    (times === undefined ? '' : `, repeated ${times === 1 ? 'once' : `${times} times`}`)
  );
}
