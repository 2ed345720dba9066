// What the manual's fragments take for granted. Its NICs receive all the time, so that a
// fragment's callbacks run too.
import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { buildArp, buildTcp, buildUdp } from 'gvnic/packet';

export { writeCapture } from 'gvnic/capture';
export { take } from 'rxjs';
export { createModel, openNic };

const ROUNDS = 20;
const PAIRS_A_ROUND = 25;

const from = { mac: '02:00:00:00:00:01', ip: '10.0.0.1' };
const to = { mac: '42:01:0a:00:00:02', ip: '10.0.0.2' };
const ends = { from: { ...from, port: 4000 }, to: { ...to, port: 7 } };
const arp = buildArp({ from, to, operation: 'request' });

export const frame = buildUdp({ ...ends, payload: 'hello' });
export const headers = buildTcp(ends);
export const payload = new Uint8Array(100);
export const megabytes = new Uint8Array(2 ** 21);
/** @type {import('gvnic').Packet[]} */
export const arps = [];
export const transform = new PassThrough({ objectMode: true });

const models = Array.from({ length: 3 }, () => createModel({ wire: 'none' }));
export const [model] = models;
export const nic = await openNic(model);
/** Closes once it has delivered packets, for the fragments that run until their NIC does. */
export const input = await openNic(models[1]);
export const output = await openNic(models[2]);

/** @param {import('gvnic/model').Model} target */
async function receive(target) {
  for (let round = 0; round < ROUNDS; round++) {
    await sleep(1);
    for (let pair = 0; pair < PAIRS_A_ROUND; pair++) {
      target.inject(frame);
      target.inject(arp);
    }
  }
}

let finished = false;
const receiving = (async () => {
  while (!finished) await receive(model);
  await receive(model);
})();
const closingInput = (async () => {
  while (!finished && input.stats().rx.packets === 0) {
    await receive(models[1]);
  }
  await input.close();
})();

/** Runs after the fragment. */
export async function finish() {
  finished = true;
  await Promise.all([receiving, closingInput]);
  await Promise.all([nic.close(), output.close()]);
  for (const { violations } of models) assert.deepEqual(violations, []);
}
