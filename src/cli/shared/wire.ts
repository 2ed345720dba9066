import { openWire, type ModelOptions } from '../../entries/model.js';
import { machines, type Machine } from '../../model/machines.js';
import { readMtu } from '../../model/wires/iface.js';
import { isWireText, WIRE_CHOICES } from '../../model/wires/text.js';
import { UsageError } from './errors.js';

const MODEL_MTU = 9216;

export function checkWire(text: string): string {
  if (isWireText(text)) return text;
  throw new UsageError(`--wire must be ${WIRE_CHOICES}, not '${text}'.`);
}

type MtuFlags = Pick<ModelOptions, 'mtu' | 'machine'>;

/** The model's MTU, from --mtu or --machine. A TAP wire must not send it longer frames. */
function modelMtuOf({ mtu, machine }: MtuFlags): number {
  return mtu ?? (machine && machines[machine].mtu) ?? MODEL_MTU;
}

/** Opens the wire that the value of `--wire` names. */
export function openWireFlag(text: string, flags: MtuFlags): Promise<ModelOptions['wire']> {
  return openWire(checkWire(text), { mtu: modelMtuOf(flags) });
}

/** For an `iface:` wire only, returns the largest MTU that both model and interface accept. */
export async function interfaceMtuOf(
  wire: string,
  machine: Machine | undefined,
): Promise<number | undefined> {
  if (!wire.startsWith('iface:')) return undefined;
  return Math.min(await readMtu(wire.slice('iface:'.length)), modelMtuOf({ machine }));
}
