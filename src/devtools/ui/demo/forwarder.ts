import type { Machine } from '../../../model/machines.js';
import { createModel, type Model } from '../../../model/model.js';
import type { Nic } from '../../../nic/nic.js';
import { openNic } from '../../../nic/open.js';
import type { NicOptions } from '../../../nic/options.js';
import { mapAsync } from '../../../streams/map-async.js';
import { pacedWire, type WireRates } from './wire.js';

/** The rates that the page's controls change while the forwarder runs. */
export interface DemoRates extends WireRates {
  /** Packets a second that the application can take. */
  consuming: number;
}

export interface DemoOptions extends NicOptions {
  /** The machine family that the model imitates. */
  readonly machine?: Machine | undefined;
}

export interface DemoForwarder {
  readonly nic: Nic;
  readonly model: Model;
  close(): Promise<void>;
}

/** The rings are small, so that they fill up while the user watches. */
const RING_SIZE = 256;
const CONCURRENCY = 4;

/** Runs the driver on the model, with an application that sends back each packet it receives. */
export async function startForwarder(
  { machine, ...options }: DemoOptions,
  rates: DemoRates,
): Promise<DemoForwarder> {
  const model = createModel({
    machine,
    format: options.format,
    ringSize: RING_SIZE,
    wire: (port) => pacedWire(port, rates),
  });
  const nic = await openNic(model, options).catch(async (error: unknown) => {
    await model.close();
    throw error;
  });
  const work = <T>(packet: T): T | Promise<T> =>
    rates.consuming === Infinity
      ? packet
      : new Promise((done) => setTimeout(done, (1000 * CONCURRENCY) / rates.consuming, packet));

  // The page learns of a failure from the NIC's events, so rejections are ignored here.
  const ignore = (): void => {};
  const processed$ = nic.packets$.pipe(mapAsync(work, { name: 'work', concurrency: CONCURRENCY }));
  nic.sendAll(processed$).catch(ignore);
  return {
    nic,
    model,
    async close() {
      model.fault({ type: 'clear' });
      await nic.close().catch(ignore);
      await model.close();
    },
  };
}
