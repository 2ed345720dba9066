// Header views against TShark, on fragments, routed packets and stacked tags.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { headersOf } from 'gvnic/packet';
import { expect, test } from 'vitest';
import { pcapFile, scratchDirectory } from '../support/captures.js';
import { routedFrames } from '../support/routed-frames.js';
import { lacks } from './needs.js';

const GOOD = '1';

test.skipIf(lacks('tshark')).each(['udp', 'tcp'])(
  'TShark finds the same %s ports, and the same checksums right (needs tshark)',
  (protocol) => {
    const cases = routedFrames(protocol);
    const path = join(scratchDirectory(), 'in.pcap');
    writeFileSync(path, pcapFile(cases.map(([, frame]) => frame)));
    const settings = [
      'ip.defragment:FALSE',
      'ipv6.defragment:FALSE',
      `${protocol}.check_checksum:TRUE`,
    ];
    const args = [
      ...settings.flatMap((setting) => ['-o', setting]),
      ...['dstport', 'checksum.status'].flatMap((field) => ['-e', `${protocol}.${field}`]),
    ];
    const theirs = execFileSync('tshark', ['-r', path, '-n', '-T', 'fields', ...args], {
      encoding: 'utf8',
      stdio: 'pipe',
    })
      .split('\n')
      .slice(0, -1)
      .map((line) => line.split('\t'))
      .map(([port, status], index) => `${cases[index][0]}: ${port} ${status === GOOD}`);
    const ours = cases.map(([name, frame]) => {
      const view = headersOf(frame)[protocol];
      return `${name}: ${view?.destinationPort ?? ''} ${view?.checksumIsRight ?? false}`;
    });
    expect(ours).toEqual(theirs);
  },
);
