// Opens a wire from its text form, such as `tap:NAME`. Start here to see which wires exist.
// src/wired/open.ts puts a NIC on a wire. Node modules are loaded only when a wire is opened.
import { checkKeys, invalidOption } from '../../util/checks.js';
import { builtInWires, type WireFactory } from '../wire.js';
import { fileWire } from './file.js';
import { ifaceWire } from './iface.js';
import { streamWire } from './stream.js';
import { tapWire } from './tap.js';

/** The options of `openWire`. */
export interface WireOptions {
  /** The MTU that a TAP is given, from 68 to 65,521 bytes. Default: 1500. */
  readonly mtu?: number | undefined;
  /** Whether TCP crosses a TAP unsegmented, in packets over its MTU. Default: true. */
  readonly offloads?: boolean | undefined;
}

type Opener = (argument: string, options: WireOptions) => Promise<WireFactory>;

const openers = new Map<string, Opener>([
  ['iface:', (name) => ifaceWire(name)],
  ['file:', async (path) => fileWire(await inputOf(path))],
  ['timed-file:', async (path) => fileWire(await inputOf(path), { timed: true })],
  ['stream:', (path) => streamWire(path)],
  ['tap:', (name, options) => tapWire(name, options)],
]);

/** Maps `-` to standard input. A worker thread has no stdin stream, so it opens the device file. */
async function inputOf(path: string): Promise<string | AsyncIterable<Uint8Array>> {
  if (path !== '-') return path;
  return (await import('node:worker_threads')).isMainThread ? process.stdin : '/dev/stdin';
}

export const WIRE_CHOICES =
  'iface:NAME, file:PATH, timed-file:PATH, stream:PATH, loopback, none or tap:NAME';

const prefixOf = (text: string): string => text.slice(0, text.indexOf(':') + 1);

export function isWireText(text: string): boolean {
  return (
    typeof text === 'string' && (Object.hasOwn(builtInWires, text) || openers.has(prefixOf(text)))
  );
}

export function isFileWireText(text: string): boolean {
  return ['file:', 'timed-file:'].includes(prefixOf(text));
}

/**
 * Opens the wire that `text` names, as `--wire` does, and resolves with a value for the `wire`
 * option of `createModel` or `serveModel`.
 *
 * `text` is `loopback`, `none`, `file:PATH`, `timed-file:PATH`, `iface:NAME`, `tap:NAME` or
 * `stream:PATH`. A file's path may be `-`, for standard input. Other text rejects with
 * `invalid-option`. See `fileWire`, `ifaceWire`, `tapWire` and `streamWire` for their errors.
 */
export async function openWire(text: string, options: WireOptions = {}): Promise<WireFactory> {
  checkKeys('openWire', options, ['mtu', 'offloads']);
  if (!isWireText(text)) throw invalidOption('A wire', text, WIRE_CHOICES);
  const prefix = prefixOf(text);
  const open = openers.get(prefix);
  return open ? open(text.slice(prefix.length), options) : builtInWires[text as 'none'];
}
