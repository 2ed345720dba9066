// Filters against tcpdump, over the public captures and our own sample.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileFilter } from 'gvnic/packet';
import { beforeAll, describe, expect, test } from 'vitest';
import { pcapFile, pcapPackets, readAll, toHex } from '../support/captures.js';
import { interpreted, noLibpcap } from '../support/filters.js';
import { lacks } from './needs.js';

const reference = process.env['GVNIC_REFERENCE'] ?? '';
const SAMPLE = fileURLToPath(new URL('../../examples/sample.pcap.gz', import.meta.url));

// Numbers only: libpcap would look a name up.
const expressions = [
  'ip',
  'ip6',
  'arp',
  'tcp',
  'udp',
  'icmp',
  'icmp6',
  'igmp',
  'not ip and not ip6',
  'ip proto 17',
  'ip6 proto 58',
  'ether proto 0x0806',
  'ether broadcast',
  'ether multicast',
  'ether host 00:22:19:22:54:9e',
  'ether src 00:22:19:22:54:9e and not arp',
  'ip multicast',
  'ip broadcast',
  'host 169.254.100.98',
  'src host 10.118.213.212',
  'dst host 10.118.213.212 or dst host 127.0.0.1',
  'arp host 169.254.255.66',
  'host 2001:db8:0:12::1',
  'ip6 dst 2001:db8:0:12::2',
  'net 10.118.0.0/16',
  'src net 169.254.0.0 mask 255.255.0.0',
  'net 2001:db8::/32',
  'port 443',
  'tcp dst port 443',
  'udp port 2049',
  'udp src port 67 or udp src port 68',
  'portrange 700-2100',
  'tcp src portrange 32768-65535',
  'tcp and not (port 443 or port 80)',
  'vlan',
  'vlan and not vlan',
  'vlan and vlan',
  'ip or (vlan and ip)',
  'greater 1000',
  'less 64',
  'len >= 100 and len <= 400',
  'len % 7 == 3',
  'tcp[tcpflags] & tcp-syn != 0',
  'tcp[tcpflags] & (tcp-push|tcp-ack) == (tcp-push|tcp-ack)',
  'tcp and (ip[2:2] - ((ip[0] & 0xf) << 2) - ((tcp[12] & 0xf0) >> 2)) != 0',
  'tcp[((tcp[12] & 0xf0) >> 2):4] = 0x47455420',
  'tcp[4:4] > 0x7fffffff',
  'tcp[4:4] > tcp[8:4]',
  'tcp[4:4] >= tcp[8:4] * 3',
  'tcp[4:4] / tcp[14:2] > 100000',
  'icmp[icmptype] == icmp-echo',
  'icmp6 and ip6[40] == 129',
  'ip[6:2] & 0x1fff != 0',
  'ip[6] & 0x20 != 0',
  'ip[0] & 0xf > 5',
  'ip[8] < 64',
  'ether[1000] >= 0',
  'not ether[200:4] == 0',
  'ip[2:2] / (ip[5] & 3) < 100',
  'ip[4:2] % ip[9] == 1',
  'ip[4:2] ^ ip[10:2] > 0x8000',
  'ip[4:2] | ip[10:2] < 0xc000',
  '-ip[4:2] & 3 == 1',
  '1 << ip[8] != 0',
  'ip[12:4] >> (ip[5] & 63) != 0',
];

const tcpdump = (input: Buffer, ...args: string[]): Buffer =>
  execFileSync('tcpdump', ['-n', '-r', '-', ...args], { input, stdio: 'pipe', maxBuffer: 2 ** 26 });

describe.skipIf(reference === '' || lacks('tcpdump') || noLibpcap)(
  'the same frames as tcpdump (needs GVNIC_REFERENCE, tcpdump and libpcap)',
  () => {
    let published: Uint8Array[];
    let frames: Uint8Array[];
    beforeAll(async () => {
      const folder = join(reference, 'captures');
      const files = readdirSync(folder, { recursive: true, encoding: 'utf8' })
        .filter((file) => /\.(p?cap|pcapng)$/.test(file))
        .map((file) => join(folder, file));
      const read = async (file: string) => (await readAll(file)).frames.map(({ data }) => data);
      published = (await Promise.all(files.map(read))).flat();
      frames = [...published, ...(await read(SAMPLE))];
    });

    test.each(expressions)('%s', (expression) => {
      const input = pcapFile(frames);
      const theirs = Array.from(pcapPackets(tcpdump(input, '-w', '-', '--', expression)), toHex);
      const program = tcpdump(pcapFile([]), '-ddd', '--', expression).toString();
      const filter = compileFilter(expression);
      for (const { matches } of [filter, interpreted(expression), compileFilter(program)])
        expect(frames.filter(matches).map(toHex)).toEqual(theirs);
      // An expression that takes all or nothing would show little.
      expect(theirs.length).toBeGreaterThan(0);
      expect(theirs.length).toBeLessThan(frames.length);
    });

    test('at least 40 of them divide the public captures alone', () => {
      const dividing = expressions.filter(
        (expression) => new Set(published.map(compileFilter(expression).matches)).size === 2,
      );
      expect(dividing.length).toBeGreaterThanOrEqual(40);
    });

    test.each(['greater 1000', 'tcp port 443', 'ether[60] != 0'])('%s, cut at 50 bytes', (text) => {
      const expression = `${text} or arp`;
      const cut = frames.map((frame) => ({ data: frame.subarray(0, 50), length: frame.length }));
      const theirs = pcapPackets(tcpdump(pcapFile(cut), '-w', '-', expression));
      const { matches } = compileFilter(expression);
      const ours = cut.filter(({ data, length }) => matches({ data, originalLength: length }));
      expect(ours.map(({ data }) => toHex(data))).toEqual(Array.from(theirs, toHex));
    });
  },
);
