import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pcapFile, scratchDirectory } from './captures.js';

/** For each frame, every value that TShark finds for each field, outermost first. */
export function dissect(frames: Uint8Array[], fields: string[]): Record<string, string[]>[] {
  const path = join(scratchDirectory(), 'dissected.pcap');
  writeFileSync(path, pcapFile(frames));
  const settings = ['ip', 'tcp', 'udp', 'udplite', 'dccp'].flatMap((name) => [
    '-o',
    `${name}.check_checksum:TRUE`,
  ]);
  const args = [
    '-n',
    '-r',
    path,
    '-T',
    'fields',
    ...settings,
    ...fields.flatMap((field) => ['-e', field]),
  ];
  const lines = execFileSync('tshark', args, {
    encoding: 'utf8',
    stdio: 'pipe',
    maxBuffer: 2 ** 28,
  }).split('\n');
  return lines
    .slice(0, -1)
    .map((line) =>
      Object.fromEntries(
        line.split('\t').map((values, at) => [fields[at], values ? values.split(',') : []]),
      ),
    );
}
