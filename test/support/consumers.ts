// Consumers that never catch up, and NICs to feed them.
import { iterate, mapAsync } from 'gvnic';
import { writeCapture } from 'gvnic/capture';
import { toReadable } from 'gvnic/node-streams';
import { PassThrough } from 'node:stream';
import { record, rig } from './rig.js';
import { schedulerOn } from './scheduler.js';

export const stuck = (options?) => mapAsync(() => new Promise(() => {}), options);
export const rxState = (nic, index = 0) => nic.snapshot().queues[index].rx.state;

/** Each takes frames. `output` is a NIC and its model, which only `sendAll` uses. */
export const stuckConsumers = {
  mapAsync: (source, options) => void source.pipe(stuck(options)).subscribe(),
  iterate: (source, options) => void iterate(source, options).next(),
  toReadable: (source, options) => void toReadable(source, options),
  writeCapture: (source, options) =>
    void record(source.pipe(writeCapture(new PassThrough({ highWaterMark: 1 }), options))),
  sendAll(source, options, output) {
    output.model.fault({ type: 'stall-wire' });
    void output.nic.sendAll(source, options);
  },
};

export async function threeNics(nicOptions = {}) {
  const options = { wire: 'none', ringSize: 256 };
  const a = await rig(options, nicOptions);
  const [b, c] = [await rig(options, {}, a.clock), await rig(options, {}, a.clock)];
  return { a, b, c, clock: a.clock, scheduler: schedulerOn(a.clock) };
}
