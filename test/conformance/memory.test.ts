// Measured in processes of their own, where nothing else allocates.
import { execFileSync } from 'node:child_process';
import { formats } from 'gvnic';
import { expect, test } from 'vitest';

const node = (...args) => JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' }));

test.each(formats)('%s: a forwarder into a stalled wire holds flat memory', (format) => {
  const program = `
    import { setImmediate as turn } from 'node:timers/promises';
    import { openNic } from 'gvnic';
    import { createModel } from 'gvnic/model';
    const models = [1, 2].map(() => createModel({ format: '${format}', wire: 'none' }));
    const [input, output] = await Promise.all(models.map((model) => openNic(model, { txTimeoutMs: Infinity })));
    models[1].fault({ type: 'stall-wire' });
    const done = output.sendAll(input.packets$);
    const frame = new Uint8Array(1500);
    async function pour(count) {
      for (let n = 1; n <= count; n++) {
        models[0].inject(frame);
        if (n % 200 === 0) await turn();
      }
      // V8 frees dead ArrayBuffers on another thread, and the second collection waits for that.
      gc();
      gc();
      const { heapUsed, arrayBuffers } = process.memoryUsage();
      return heapUsed + arrayBuffers;
    }
    const [before, after] = [await pour(100_000), await pour(1_000_000)];
    await Promise.all([input.close(), output.close(), done]);
    console.log(JSON.stringify({ grown: after - before, ...models[0].stats() }));`;
  const { grown, received, dropped } = node('--expose-gc', '--input-type=module', '-e', program);
  expect(received + dropped.noBuffer).toBe(1_100_000);
  expect(grown).toBeLessThan(2 ** 20);
});

test.each(
  formats.flatMap((format) => [
    ['rx', format],
    ['tx', format],
    ['filter', format],
    ['rewrite', format],
  ]),
)('the %s burst path of %s allocates nothing for each packet', (name, format) => {
  const heapBytesPerPacket = node('test/conformance/allocations.js', name, format);
  // One object for each packet would be 16 bytes. What is left is the share of bursts and turns.
  expect(heapBytesPerPacket).toBeGreaterThan(0);
  expect(heapBytesPerPacket).toBeLessThan(16);
});

test.each([
  ['a subscriber', 'firstValueFrom(nic.packets$)'],
  ['a consumer', 'firstValueFrom(nic.packets$.pipe(mapAsync((packet) => packet)))'],
  ['a burst', 'firstValueFrom(burstsOf(nic).pipe(map((burst) => burst.packet(0))))'],
])('a packet that %s gave does not keep its closed NIC alive', (_, receive) => {
  const program = `
    import { setImmediate as turn } from 'node:timers/promises';
    import { burstsOf, mapAsync, openNic } from 'gvnic';
    import { createModel } from 'gvnic/model';
    import { firstValueFrom, map } from 'rxjs';
    async function receiveOne() {
      const nic = await openNic(createModel());
      const [packet] = await Promise.all([${receive}, nic.send(new Uint8Array(60))]);
      await nic.close();
      return { packet, stream: new WeakRef(nic.packets$) };
    }
    const kept = [];
    while (kept.length < 10) kept.push(await receiveOne());
    await turn();
    gc();
    console.log(kept.filter(({ stream }) => stream.deref()).length);`;
  // V8 may still have the last NIC in a register or an inline cache.
  expect(node('--expose-gc', '--input-type=module', '-e', program)).toBeLessThanOrEqual(1);
});

test('a pipeline that makes and ends a source for each packet holds flat memory', () => {
  const program = `
    import { setImmediate as turn } from 'node:timers/promises';
    import { mapAsync, openNic } from 'gvnic';
    import { createModel } from 'gvnic/model';
    import { concat, mergeMap, of, share, take } from 'rxjs';
    const model = createModel({ wire: 'none' });
    const nic = await openNic(model);
    const inner = (packet) => concat(of(packet).pipe(mapAsync((each) => each), take(1)), of(0));
    nic.packets$.pipe(mergeMap(inner), share(), mapAsync(() => {})).subscribe();
    async function pour(count) {
      for (let n = 1; n <= count; n++) {
        model.inject(new Uint8Array(60));
        if (n % 50 === 0) await turn();
      }
      gc();
      return process.memoryUsage().heapUsed;
    }
    const [before, after] = [await pour(5000), await pour(20_000)];
    await nic.close();
    console.log((after - before) / 20_000);`;
  expect(node('--expose-gc', '--input-type=module', '-e', program)).toBeLessThan(200);
});
