import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { serveUi } from 'gvnic/ui';
import { percentile, rateOver, warmUp } from '../support/sampling.js';
import { traffic } from '../support/traffic.js';

const PAIRS = 15;
const SAMPLE_MS = 400;
/** Takes the stream as the page does. A browser's drawing is not the driver's cost. */
const READER = `require('readline').createInterface(process.stdin).on('line', (url) =>
  require('http').get(url, (response) => console.log(response.resume().statusCode)))`;

/** With and without the page, turn about, since the machine's speed drifts by more than it costs. */
export default async function page() {
  // The page shows the model too, so the model must be in this process.
  const { rig, meter } = await traffic['driver-rx']({ size: 64, polled: false });
  const reader = spawn(process.execPath, ['-e', READER], { stdio: ['pipe', 'pipe', 'inherit'] });
  await warmUp(meter);
  const costs = [];
  while (costs.length < PAIRS) {
    const server = await serveUi(rig.nic, { model: rig.model });
    reader.stdin.write(`${server.url.replace('/?', '/records?')}\n`);
    const [status] = await once(reader.stdout, 'data');
    if (Number(status) !== 200) throw new Error('The page was refused.');
    const attached = await rateOver(meter, SAMPLE_MS);
    await server.close();
    costs.push(1 - attached / (await rateOver(meter, SAMPLE_MS)));
  }
  reader.stdin.end();
  await rig.close();
  const [low, median, high] = [0.25, 0.5, 0.75].map((share) => percentile(costs, share));
  return { low, median, high };
}
