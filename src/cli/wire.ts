import { machines, type Machine } from '../model/machines.js';
import { tapWire, type ModelOptions, type WorkerModelOptions } from '../model/index.js';
import { UsageError } from './errors.js';

const TAP = 'tap:';
// Through dist/, so that it is found from the TypeScript sources too.
const WORKER_TAP = new URL('../../dist/model/worker/tap.js', import.meta.url);
const MODEL_MTU = 9216;

/** The value of `--wire`. */
export async function parseWire(
  text: string,
  mtu: number = MODEL_MTU,
): Promise<ModelOptions['wire']> {
  if (text === 'loopback' || text === 'none') return text;
  if (text.startsWith(TAP)) return tapWire(text.slice(TAP.length), { mtu });
  throw new UsageError(`--wire must be loopback, none or tap:NAME, not '${text}'.`);
}

/** The same for a model on its own thread. */
export async function parseWorkerWire(
  text: string,
  mtu: number = MODEL_MTU,
): Promise<WorkerModelOptions['wire']> {
  const wire = await parseWire(text, mtu);
  if (typeof wire !== 'function') return wire;
  return { module: WORKER_TAP, data: { name: text.slice(TAP.length), mtu } };
}

/** For a TAP, which must not send more than the device takes. */
export function mtuOf({
  mtu,
  machine,
}: {
  mtu?: number | undefined;
  machine?: Machine | undefined;
}): number | undefined {
  return mtu ?? (machine && machines[machine].mtu);
}
