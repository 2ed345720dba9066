// What the tests of `gvnic replay` share.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pcapFile, pcapPackets, scratchDirectory, toHex } from './captures.js';
import { runCli } from './cli.js';

/** A directory with these files in it. */
export function workspace(files: Readonly<Record<string, Uint8Array | string>> = {}) {
  const cwd = scratchDirectory();
  const path = (name: string) => join(cwd, name);
  for (const [name, bytes] of Object.entries(files)) writeFileSync(path(name), bytes);
  /** Those of the numbered frames in a pcap file. */
  const numbersIn = (name: string) =>
    Array.from(pcapPackets(readFileSync(path(name))), (frame) => frame.readUInt32BE(14));
  return { cwd, path, numbersIn };
}

/** What comes back from the loopback, in hex. */
export async function replayed(frames: readonly Uint8Array[], flags: string): Promise<string[]> {
  const args = ['replay', '-', '--out', '-', ...flags.split(' ')];
  const { code, stderr, stdoutBytes } = await runCli(args, { input: pcapFile(frames) });
  if (code !== 0) throw new Error(stderr);
  return Array.from(pcapPackets(stdoutBytes), toHex);
}
