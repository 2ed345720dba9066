import { heapBytesPerPacket, sampleRates, warmUp } from '../support/sampling.js';
import { traffic } from '../support/traffic.js';

export default async function rate({ case: name, ...subject }) {
  const { rig, meter } = await traffic[name](subject);
  await warmUp(meter);
  const result = { ...(await sampleRates(meter)), heapBytes: await heapBytesPerPacket(meter) };
  await rig.close();
  return result;
}
