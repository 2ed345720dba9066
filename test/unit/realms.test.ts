// Test runners such as Jest run an app in a realm of its own, where Node's bytes are foreign.
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { runInNewContext } from 'node:vm';
import { frameProblem } from 'gvnic';
import { createCapture, openCapture, writeCapture } from 'gvnic/capture';
import { buildUdp, compileFilter, decode, headersOf, summarize } from 'gvnic/packet';
import { scenario } from 'gvnic/testing';
import { ownCopy } from 'gvnic/workers';
import { firstValueFrom, map, of } from 'rxjs';
import { expect, test } from 'vitest';
import { pcapFile } from '../support/captures.js';
import { lowBit } from '../support/filters.js';
import { ipFrame, toHex } from '../support/frames.js';
import { record, rig } from '../support/rig.js';
import { arp, staticHost } from './host/lan.js';

const foreign = (bytes) => runInNewContext('Uint8Array.from(list)', { list: [...bytes] });
const native = ipFrame();
const frame = foreign(native);

test('a NIC sends foreign bytes in every way, and its model receives them', async () => {
  expect(frame).not.toBeInstanceOf(Uint8Array);
  const { nic, model, clock } = await rig({}, { rssKey: foreign(new Uint8Array(40).fill(7)) });
  const received = record(nic.packets$);
  const pieces = [foreign(native.subarray(0, 20)), foreign(native.subarray(20))];
  const values = [frame, pieces, { data: frame, fillChecksums: true }];
  await clock.until(Promise.all([...values.map((value) => nic.send(value)), nic.sendAll(values)]));
  nic.tx[0].sendBurst((burst) => burst.push(frame));
  model.inject(frame);
  await clock.advance();
  expect(received.values.map(({ data }) => toHex(data))).toEqual(Array(8).fill(toHex(native)));
  await expect(nic.sendAll(frame)).rejects.toThrow(/For one frame, use send/);
});

test('a socket sends foreign bytes', async () => {
  const { host, arrive, clock } = await staticHost();
  await arrive(arp());
  const sending = host.udp(7).send({ data: frame, address: '10.0.0.1', port: 1 });
  expect(await clock.until(sending)).toEqual({ status: 'sent' });
});

test('the packet functions read foreign bytes as they do their own', async () => {
  const end = { mac: '02:00:00:00:00:01', ip: '192.0.2.1', port: 53 };
  const read = async (bytes) => [
    summarize(bytes),
    headersOf({ data: bytes }).udp.sourcePort,
    compileFilter(lowBit(5)).matches(bytes),
    frameProblem(bytes, 1500),
    buildUdp({ from: end, to: end, payload: bytes }),
    ownCopy(bytes),
    toHex((await firstValueFrom(of(bytes).pipe(decode('udp')))).data),
  ];
  expect(await read(frame)).toEqual(await read(native));
});

test('captures are written from foreign bytes, and read from them', async () => {
  const framesIn = async (file) => {
    const frames = [];
    for await (const { data } of await openCapture(Readable.from([foreign(file)])))
      frames.push(toHex(data));
    return frames;
  };
  const file = new PassThrough();
  const written = buffer(file);
  const writer = await createCapture(file);
  await writer.write(frame);
  await of(frame, { data: frame })
    .pipe(writeCapture(writer))
    .forEach(() => {});
  file.end();
  expect(await framesIn(await written)).toEqual(Array(3).fill(toHex(native)));
  expect(await framesIn(pcapFile([]))).toEqual([]);
});

test('the kit follows an app that makes foreign bytes', async () => {
  const app = ({ nic }) => nic.sendAll(nic.packets$.pipe(map(({ data }) => foreign(data))));
  const report = await scenario({ app, should: { forward: true } }, ({ arrive }) =>
    arrive([frame]),
  );
  expect(report.left).toBe(1);
});

test('other typed arrays are still no frames', async () => {
  const { nic } = await rig();
  for (const code of ['new Uint16Array(60)', 'new DataView(new ArrayBuffer(60))'])
    await expect(nic.send(runInNewContext(code))).rejects.toMatchObject({ code: 'invalid-frame' });
});
