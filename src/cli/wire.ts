import { tapWire, type ModelOptions } from '../model/index.js';
import { UsageError } from './errors.js';

const TAP = 'tap:';

/** The value of `--wire`. */
export async function parseWire(text: string, mtu: number): Promise<ModelOptions['wire']> {
  if (text === 'loopback' || text === 'none') return text;
  if (text.startsWith(TAP)) return tapWire(text.slice(TAP.length), { mtu });
  throw new UsageError(`--wire must be loopback, none or tap:NAME, not '${text}'.`);
}
