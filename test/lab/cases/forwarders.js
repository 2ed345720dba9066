// testpmd's gve driver and ours, one after the other in one guest, each forwarding the same 256
// frames round the model's loopback wire.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { BUNDLES } from '../bundle.js';
import { NIC_ADDRESS } from '../guest.js';
import { startTestpmd } from './dpdk.js';

const WARM_UP_SECONDS = 20;
const SECONDS = 10;

export async function forwarders(lab) {
  const { guest, step } = lab;
  const theirs = await step('testpmd', async () => {
    const type = await startTestpmd(lab);
    await type('set fwd macswap', 'set txpkts 64', 'start tx_first 8');
    await sleep(1000 * WARM_UP_SECONDS);
    await type('show port stats 0');
    await sleep(1000 * SECONDS);
    const rate = Number(/Rx-pps:\s+(\d+)/.exec(await type('show port stats 0'))[1]);
    await type('stop');
    await type('quit');
    await guest.run('while pidof dpdk-testpmd; do sleep 0.1; done');
    return rate;
  });
  const program = `node /run/gvnic/${BUNDLES}/circulate.mjs ${NIC_ADDRESS} ${WARM_UP_SECONDS} ${SECONDS}`;
  const ours = Number(await step('gvnic', () => guest.run(program)));
  assert.ok(theirs > 0 && ours > 0);
  console.log(`Packets a second, emulated: testpmd ${theirs}, gvnic ${ours}`);
}
