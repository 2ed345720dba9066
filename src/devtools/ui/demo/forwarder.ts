import { createModel, type Model } from '../../../model/model.js';
import type { Nic } from '../../../nic/nic.js';
import { openNic } from '../../../nic/open.js';
import type { NicOptions } from '../../../nic/options.js';
import { mapAsync } from '../../../streams/map-async.js';
import { pacedWire, type Rates } from './wire.js';

/** What the controls change while the forwarder runs. */
export interface Speeds extends Rates {
  /** Packets a second that the application can take. */
  consuming: number;
}

export interface Forwarder {
  readonly nic: Nic;
  readonly model: Model;
  close(): Promise<void>;
}

/** Small enough to fill while someone watches. */
const RING_SIZE = 256;
const CONCURRENCY = 4;

/** The real driver on the real model, under an application that sends back what it receives. */
export async function startForwarder(options: NicOptions, speeds: Speeds): Promise<Forwarder> {
  const model = createModel({
    format: options.format,
    ringSize: RING_SIZE,
    wire: (port) => pacedWire(port, speeds),
  });
  const nic = await openNic(model, options).catch(async (error: unknown) => {
    await model.close();
    throw error;
  });
  const work = <T>(packet: T): T | Promise<T> =>
    speeds.consuming === Infinity
      ? packet
      : new Promise((done) => setTimeout(done, (1000 * CONCURRENCY) / speeds.consuming, packet));

  // A NIC that fails says so in its events, which is where the page looks.
  const ignore = (): void => {};
  const worked$ = nic.packets$.pipe(mapAsync(work, { name: 'work', concurrency: CONCURRENCY }));
  nic.sendAll(worked$).catch(ignore);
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
