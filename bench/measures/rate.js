import { heapBytesPerPacket, sampleRates, warmUp } from '../support/sampling.js';
import { traffic } from '../support/traffic.js';

export async function start({ case: name, ...subject }) {
  const { rig, meter } = await traffic[name](subject);
  await warmUp(meter);
  return { meter, close: () => rig.close() };
}

/** With no peer, as for a profile. */
export default async function rate(subject) {
  const { meter, close } = await start(subject);
  const result = { ...(await sampleRates(meter)), heapBytes: await heapBytesPerPacket(meter) };
  await close();
  return result;
}
