// The rarer kinds of capture, and our live and snapped ones, against tcpdump and Wireshark's tools.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { createCapture, type CreateCaptureOptions } from 'gvnic/capture';
import { describe, expect, test } from 'vitest';
import { hex, pcapFile, pcapngBlocks, readAll, scratchDirectory } from '../support/captures.js';
import { lacks } from './needs.js';

const SAMPLE = 'examples/sample.pcap.gz';
const V4 = '4500001e 00010000 401166cc 0a000001 0a000002 c000c001 000a0000 6869';
const V6 = `60000000 000a1140 fd${'00'.repeat(14)}01 fd${'00'.repeat(14)}02 c000c001 000a0001 6869`;
const FRAME = `020000000002 020000000001 0800 ${V4} ${'00'.repeat(16)}`;

const scratch = (name = 'a.pcap') => join(scratchDirectory(), name);
const run = (program: string, ...args: string[]) =>
  execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe' });
const tcpdump = (path: string, ...flags: string[]) =>
  execFileSync('tcpdump', ['-r', '-', '-n', '-tt', ...flags], {
    input: readFileSync(path),
    maxBuffer: 2 ** 26,
    encoding: 'utf8',
    stdio: 'pipe',
  });
const tshark = (path: string, ...fields: string[]) =>
  run('tshark', '-r', path, '-n', '-T', 'fields', ...fields.flatMap((field) => ['-e', field]));

function saved(bytes: Uint8Array): string {
  const path = scratch();
  writeFileSync(path, bytes);
  return path;
}

async function copy(path: string, options: CreateCaptureOptions = {}): Promise<readonly string[]> {
  const writer = await createCapture(scratch(), options);
  for (const frame of (await readAll(path, { snapped: 'keep' })).frames) await writer.write(frame);
  await writer.close();
  return writer.paths;
}

describe.skipIf(lacks('tcpdump', 'tshark', 'editcap'))(
  'outside tools (needs tcpdump, tshark and editcap)',
  () => {
    test.each([
      [9, [`ff03 0021 ${V4}`, `0057 ${V6}`, `21 ${V4}`, `ff03 57 ${V6}`]],
      [50, [`ff03 0021 ${V4}`, `0f00 86dd ${V6}`]],
      [51, [`1100 0001 0020 0021 ${V4}`, `1100 0001 0034 0057 ${V6}`]],
      [104, [`0f00 0800 ${V4}`, `8f00 86dd ${V6}`]],
      [239, [`02000000 0800 0100 0800 0100 2200 0900 ${V4} 0000`, `0a000000 3600 0900 ${V6} 0000`]],
    ])('find the same datagrams in link type %i and in our copy', async (link, packets) => {
      const input = saved(pcapFile(packets.map(hex), { link }));
      const [output] = await copy(input);
      const datagrams = (path: string) => tcpdump(path, '-q').match(/\S+ > \S+ UDP, length 2/g);
      expect(datagrams(output!)).toHaveLength(packets.length);
      expect(datagrams(output!)).toEqual(datagrams(input));
      const fields = ['ip.src', 'ipv6.src', 'udp.payload'];
      expect(tshark(output!, ...fields)).toBe(tshark(input, ...fields));
    });

    test.each([[[2, 2]], [[2, 3]], [[543, 0]]])('read version %j as we do', async (version) => {
      const record = hex(`05000000 02000000 e8030000 3c000000 ${FRAME}`);
      const input = saved(Buffer.concat([pcapFile([], { version }), record, record]));
      expect(tcpdump((await copy(input))[0]!, '-e', '-xx')).toBe(tcpdump(input, '-e', '-xx'));
    });

    test("write Kuznetzov's format as we read it", async () => {
      const modified = scratch();
      run('editcap', '-F', 'modpcap', SAMPLE, modified);
      expect(readFileSync(modified).readUInt32LE()).toBe(0xa1b2cd34);
      expect(tcpdump((await copy(modified))[0]!, '-xx')).toBe(tcpdump(modified, '-xx'));
    });

    const blocks = pcapngBlocks();
    const withFcs = hex(`${FRAME} deadbeef`);
    const declaring = (length: number) =>
      blocks.interface({ options: [blocks.option(13, Uint8Array.of(length))] });
    test.each([
      ['the link type', [pcapFile([withFcs], { link: 0x2400_0001 })]],
      ['if_fcslen', [blocks.section(), declaring(4), blocks.enhanced(withFcs)]],
      [
        'epb_flags',
        [blocks.section(), blocks.interface(), blocks.enhanced(withFcs, { flags: 128 })],
      ],
    ])('see an FCS where %s makes us take one off', async (_, parts) => {
      const input = saved(Buffer.concat(parts));
      expect(tshark(input, 'eth.fcs')).toBe('0xdeadbeef\n');
      expect(tshark((await copy(input))[0]!, 'frame.len', 'eth.fcs')).toBe('60\t\n');
    });

    test.each(['pcap', 'pcapng'] as const)('snap %s as we do', async (format) => {
      const theirs = scratch();
      run('editcap', '-s', '70', SAMPLE, theirs);
      const [ours] = await copy(SAMPLE, { format, snapLength: 70 });
      expect(tcpdump(ours!, '-e', '-xx')).toBe(tcpdump(theirs, '-e', '-xx'));
    });

    test('read every file of a gzipped rotation', async () => {
      const paths = await copy(SAMPLE, {
        gzip: true,
        format: 'pcapng',
        rotate: { bytes: gunzipSync(readFileSync(SAMPLE)).length >> 1 },
      });
      const fields = ['frame.time_epoch', 'frame.len', 'eth.src'];
      expect(paths.length).toBeGreaterThan(1);
      expect(paths.map((path) => tshark(path, ...fields)).join('')).toBe(tshark(SAMPLE, ...fields));
    });
  },
);
