// Public captures against what TShark read in them, and our own files against TShark itself.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formats } from 'gvnic';
import { createCapture } from 'gvnic/capture';
import { describe, expect, test } from 'vitest';
import { hex, pcapFile, pcapPackets, readAll, scratchDirectory } from '../support/captures.js';
import { runJson } from '../support/cli.js';
import { lacks } from './needs.js';

// The public captures are not in this repository. A GVNIC_REFERENCE that lacks them is an error.
const reference = process.env['GVNIC_REFERENCE'] ?? '';
const noCaptures = reference === '';
const folder = join(reference, 'captures');

// Wireshark's own numbers for link types, with the length of the header that Ethernet's replaces.
const ETHERNET = 1;
const replacedHeader = new Map([
  [15, 4],
  [129, 0],
  [130, 0],
  [210, 20],
]);

const rows = (noCaptures ? '' : readFileSync(join(folder, 'expected.tsv'), 'utf8'))
  .trim()
  .split('\n')
  .slice(1)
  .map((line) => line.split('\t'))
  .map(([file, link, length, captured, md5]) => ({
    file,
    link: Number(link),
    length: Number(length),
    captured: Number(captured),
    md5,
  }));
const files = (noCaptures ? [] : readdirSync(folder, { withFileTypes: true }))
  .filter((entry) => entry.isDirectory())
  .flatMap(({ name }) => readdirSync(join(folder, name)).map((file) => `${name}/${file}`));

const md5 = (bytes: Uint8Array) => createHash('md5').update(bytes).digest('hex');

/** A row for each packet. TShark fails on a file that it cannot read to the end. */
function tshark(path: string, ...fields: string[]): string[][] {
  const args = ['-r', path, '-n', '-o', 'frame.generate_md5_hash:TRUE', '-T', 'fields'];
  const output = execFileSync('tshark', [...args, ...fields.flatMap((field) => ['-e', field])], {
    encoding: 'utf8',
    stdio: 'pipe',
  });
  return output
    .split('\n')
    .filter(Boolean)
    .map((line) => line.split('\t'));
}

describe.skipIf(noCaptures)('public captures (needs GVNIC_REFERENCE)', () => {
  test('every file in expected.tsv is replayed below', () => {
    expect(rows.length).toBeGreaterThan(0);
    expect(files).toEqual(expect.arrayContaining([...new Set(rows.map(({ file }) => file))]));
  });

  test.each(files)('%s comes back byte for byte and in order, in every format', async (file) => {
    const packets = rows.filter((row) => row.file === file);
    const expected = packets
      .filter(
        ({ link, length, captured }) =>
          length === captured && (link === ETHERNET || replacedHeader.has(link)),
      )
      .map(({ link, length, md5: hash }) =>
        link === ETHERNET ? { length, hash } : { length: length - replacedHeader.get(link)! + 14 },
      );
    const directory = scratchDirectory();
    await Promise.all(
      formats.map(async (format) => {
        const out = join(directory, format);
        const summary = await runJson([
          'replay',
          join(folder, file),
          '--format',
          format,
          '--out',
          out,
        ]);
        const back = Array.from(pcapPackets(readFileSync(out)), (frame) => ({
          length: frame.length,
          hash: md5(frame),
        }));
        expect(back).toMatchObject(expected);
        expect(summary).toMatchObject({
          read: packets.length,
          skipped: packets.length - expected.length,
          sent: expected.length,
          received: expected.length,
          detail: { format, truncated: false, violations: [] },
        });
      }),
    );
  });
});

describe.skipIf(lacks('tshark'))('TShark (needs tshark)', () => {
  test.skipIf(noCaptures).each(['pcap', 'pcapng', 'pcap.gz', 'pcapng.gz'])(
    'reads a .%s from --out (needs GVNIC_REFERENCE)',
    async (extension) => {
      const file = 'traffic/IgmpPackets.pcap';
      const out = join(scratchDirectory(), `out.${extension}`);
      await runJson(['replay', join(folder, file), '--out', out]);
      expect(tshark(out, 'frame.md5_hash').flat()).toEqual(
        rows.filter((row) => row.file === file).map((row) => row.md5),
      );
    },
  );

  test
    .skipIf(noCaptures)
    .each([
      'traffic/nanosecs_big_endian.pcap',
      'traffic/VlanPackets.pcap',
      'pcapng-be/test001.pcapng',
    ])('finds the times of %s in a copy (needs GVNIC_REFERENCE)', async (file) => {
    const out = join(scratchDirectory(), 'copy.pcapng');
    const writer = await createCapture(out);
    for (const frame of (await readAll(join(folder, file))).frames) await writer.write(frame);
    await writer.close();
    expect(tshark(out, 'frame.time_epoch')).toEqual(tshark(join(folder, file), 'frame.time_epoch'));
  });

  async function expectSameDissection(input: string): Promise<void> {
    const out = join(scratchDirectory(), 'out.pcap');
    await runJson(['replay', input, '--out', out]);
    const dissect = (path: string) =>
      tshark(
        path,
        'frame.protocols',
        'ip.src',
        'ipv6.src',
        'udp.checksum',
        'tcp.seq_raw',
        '_ws.malformed',
      );
    const expected = dissect(input).map(([protocols, ...fields]) => [
      protocols!.replace(/^(null:|raw:|sll:ethertype:)?/, 'eth:ethertype:'),
      ...fields,
    ]);
    expect(expected.length).toBeGreaterThan(0);
    expect(dissect(out)).toEqual(expected);
  }

  test.skipIf(noCaptures).each(['linktype_ipv4', 'linktype_ipv6', 'null_loopback', 'sll2'])(
    'dissects %s the same with an Ethernet header (needs GVNIC_REFERENCE)',
    (name) => expectSameDissection(join(folder, 'traffic', `${name}.pcap`)),
  );

  // The public captures have none of these link types.
  test.each([
    [113, '0000 0001 0006 aabbccddeeff0000 0800'],
    [108, '00000002'],
    [101, ''],
  ])('dissects link type %i the same with an Ethernet header', async (link, header) => {
    const udp = '4500001e 00010000 401166cc 0a000001 0a000002 c000c001 000a0000 6869';
    const input = join(scratchDirectory(), 'in.pcap');
    writeFileSync(input, pcapFile([hex(header + udp)], { link }));
    await expectSameDissection(input);
  });
});
