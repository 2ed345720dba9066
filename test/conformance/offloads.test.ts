// TShark judges what leaves the device.
import { execFileSync } from 'node:child_process';
import { formats } from 'gvnic';
import { createCapture } from 'gvnic/capture';
import { expect, test } from 'vitest';
import { fromHex, ipFrame, numbered, range, toHex } from '../support/frames.js';
import { record, rig } from '../support/rig.js';
import { socketPath } from '../support/server.js';
import { lacks } from './needs.js';

const v6 = (last) => [...fromHex('fd00'.padEnd(30, '0')), last];
const families = [{}, { source: v6(1), destination: v6(2) }, { vlan: 9 }];
const FIELDS = [
  'ip.checksum.status',
  'tcp.checksum.status',
  'udp.checksum.status',
  'tcp.seq_raw',
  'tcp.flags.push',
  'tcp.payload',
  'udp.payload',
  '_ws.malformed',
];
const GOOD = '1';

test.skipIf(lacks('tshark')).each(formats)(
  '%s: every offloaded checksum and segment is right (needs tshark)',
  async (format) => {
    const { nic, model, clock } = await rig({ format, wire: 'none' });
    const wire = record(model.sent$);
    const expected = [];
    for (const family of families) {
      for (const protocol of ['tcp', 'udp']) {
        const canCut = protocol === 'tcp' || nic.capabilities.udpSegmentation;
        for (const [size, mss] of [
          [21, 0],
          [4001, 0],
          ...(canCut
            ? [
                [10_001, 1400],
                [150_000, 8000],
                [900, 60],
              ]
            : []),
        ]) {
          const payload = numbered(size, size);
          const frame = ipFrame({
            ...family,
            protocol,
            sourcePort: 40_000,
            destinationPort: 40_001,
            flags: 0x18,
            seed: true,
            payload: mss ? new Uint8Array(0) : payload,
          });
          if (!family.source) frame[family.vlan ? 28 : 24] ^= 0xff;
          await clock.until(
            nic.send(mss ? { data: [frame, payload], mss } : { data: frame, fillChecksums: true }),
          );
          const step = mss || size;
          for (const start of range(Math.ceil(size / step)).map((n) => n * step)) {
            const data = toHex(payload.subarray(start, start + step));
            const transport =
              protocol === 'tcp'
                ? [GOOD, '', 1 + start, Number(start + step >= size), data, '']
                : ['', GOOD, '', '', '', data];
            expected.push([family.source ? '' : GOOD, ...transport, ''].join());
          }
        }
      }
    }

    const path = socketPath('offloads.pcap');
    const capture = await createCapture(path);
    for (const data of wire.values) await capture.write({ data });
    await capture.close();
    const checks = ['ip', 'tcp', 'udp'].flatMap((name) => ['-o', `${name}.check_checksum:TRUE`]);
    const plain = ['tcp', 'udp'].flatMap((name) => ['-d', `${name}.port==40001,echo`]);
    const output = execFileSync(
      'tshark',
      [
        '-r',
        path,
        ...checks,
        ...plain,
        '-T',
        'fields',
        '-E',
        'separator=,',
        ...FIELDS.flatMap((field) => ['-e', field]),
      ],
      {
        encoding: 'utf8',
        stdio: 'pipe',
        maxBuffer: 2 ** 26,
      },
    );
    expect(output.replaceAll('True', '1').replaceAll('False', '0').trimEnd().split('\n')).toEqual(
      expected,
    );
  },
);
