import {
  checkChoice,
  checkInteger,
  checkKeys,
  checkPowerOfTwo,
  invalidOption,
} from '../util/checks.js';
import { parseMac } from '../packet/ethernet.js';
import { featureMask, type DeviceFeature } from '../protocol/description.js';
import { formats, type Format } from '../protocol/formats.js';
import { machines, type Machine } from './machines.js';
import { quirks, type Quirk } from './quirks.js';

/** The capabilities of the modelled device. Every option is plain data. */
export interface ModelDeviceOptions {
  /**
   * A machine family to imitate. It changes the defaults of `format`, `mtu` and `revision` to the
   * values in `machines`, which are reported and not measured. Default: none.
   */
  readonly machine?: Machine | undefined;
  /**
   * The queue formats that the device offers. `[]` makes an early device, whose description has no
   * options. Default: all four.
   */
  readonly format?: Format | readonly Format[] | undefined;
  /** The optional features that the device advertises. Default: all. */
  readonly features?: readonly DeviceFeature[] | undefined;
  /** Ways in which a real device might differ from the model, from `quirks`. Default: none. */
  readonly quirks?: readonly Quirk[] | undefined;
  /** The PCI revision, 0 or 1. Default: 1. */
  readonly revision?: number | undefined;
  /** The device's MAC address. Default: `42:01:0a:00:00:02`. */
  readonly mac?: string | undefined;
  /** The largest MTU that the device supports, from 68 to 9216 bytes. Default: 9216. */
  readonly mtu?: number | undefined;
  /** The maximum number of queue pairs, from 1 to 64. Default: 16. */
  readonly queues?: number | undefined;
  /**
   * The ring size that the device proposes: a power of two from 64 to 4096 entries. With the
   * `modifyRing` feature, a driver may pick from 64 to 4096, or up to 2048 in GQI-QPL.
   * Default: 1024.
   */
  readonly ringSize?: number | undefined;
  /**
   * The number of pages in a TX page list, from 1 to 65,535. In GQI-QPL, these pages are the TX
   * FIFO. Default: 512.
   */
  readonly txPages?: number | undefined;
  /** The maximum number of pages in all page lists together, from 0 to 2^20. Default: 262,144. */
  readonly maxRegisteredPages?: number | undefined;
  /**
   * How long receive segment coalescing (RSC) waits for a further segment, from 0 to 1000 ms. With
   * 0, it merges the segments that arrive in one turn of the event loop. Default: 0, or 2 in
   * `serveModel`.
   */
  readonly rscWindowMs?: number | undefined;
  /**
   * Whether the device fills in the TCP checksum of an RSC packet whose segments the wire delivered
   * as one frame. The device reports the checksum as good either way. Default: true.
   */
  readonly rscFillsChecksum?: boolean | undefined;
  /**
   * Raw device options to add to the device description, to test a driver's parser. Each has a
   * 16-bit `id`, a `body` of bytes, and a 32-bit `requiredFeatures` that is 0 if left out. Together
   * they may take 3072 bytes, including an 8-byte header each. Default: none.
   */
  readonly extraOptions?: readonly {
    id: number;
    body: readonly number[];
    requiredFeatures?: number;
  }[];
  /**
   * The initial value of the admin and GQI counters, from 0 to 2^32 - 1, to test wrap-around.
   * Default: 0, as in hardware.
   */
  readonly counterStart?: number | undefined;
  /** The most MSI-X vectors that the host grants, from 0 to 2048. Default: all. */
  readonly grantedVectors?: number | undefined;
  /** How much DMA memory the host has, in bytes. Default: no limit. */
  readonly dmaLimit?: number | undefined;
}

/** The device options, checked and with all defaults filled in. */
export interface DeviceSpec extends Required<
  Omit<ModelDeviceOptions, 'machine' | 'format' | 'mac'>
> {
  readonly formats: readonly Format[];
  readonly mac: Uint8Array;
  readonly vectors: number;
  readonly counterCount: number;
}

export const limits = {
  minRing: 64,
  maxRing: 4096,
  /** The MTU in the device descriptor when the jumbo frames option carries the real limit. */
  baseMtu: 1460,
  packetBufferSize: 4096,
  headerBufferSize: 128,
  flowRules: 2048,
  megabitsPerSecond: 100_000,
  barSize: 4096,
} as const;

type SpecOptions = Omit<ModelDeviceOptions, 'machine'>;

const allFeatures = Object.keys(featureMask) as DeviceFeature[];
const defaults = {
  format: formats,
  features: allFeatures,
  quirks: [],
  revision: 1,
  mac: '42:01:0a:00:00:02',
  mtu: 9216,
  queues: 16,
  ringSize: 1024,
  txPages: 512,
  maxRegisteredPages: 2 ** 18,
  rscWindowMs: 0,
  rscFillsChecksum: true,
  extraOptions: [],
  counterStart: 0,
  grantedVectors: 2048,
  dmaLimit: Number.MAX_SAFE_INTEGER,
} satisfies Required<SpecOptions>;

/** Checks the options and fills in defaults. `callerKeys` names options that the caller handles. */
export function resolveSpec(
  options: ModelDeviceOptions,
  callerKeys: readonly string[] = [],
): DeviceSpec {
  checkKeys('The model', options, ['machine', ...Object.keys(defaults), ...callerKeys]);
  const { machine } = options;
  const preset: SpecOptions =
    machine === undefined
      ? {}
      : machines[checkChoice('machine', machine, Object.keys(machines) as Machine[])];
  const get = <Key extends keyof SpecOptions>(key: Key): Required<SpecOptions>[Key] =>
    (options[key] ?? preset[key] ?? defaults[key]) as Required<SpecOptions>[Key];
  const mac = parseMac(get('mac'));
  if (mac === undefined) throw invalidOption('mac', options.mac, `like '${defaults.mac}'`);
  const queues = checkInteger('queues', get('queues'), 1, 64);
  return {
    formats: [get('format')].flat().map((format) => checkChoice('format', format, formats)),
    features: [get('features')].flat().map((name) => checkChoice('features', name, allFeatures)),
    quirks: [get('quirks')].flat().map((name) => checkChoice('quirks', name, quirks)),
    revision: checkChoice('revision', get('revision'), [0, 1]),
    mac,
    mtu: checkInteger('mtu', get('mtu'), 68, 9216),
    queues,
    vectors: 2 * queues + 1,
    counterCount: 2 * queues,
    ringSize: checkPowerOfTwo('ringSize', get('ringSize'), limits.minRing, limits.maxRing),
    txPages: checkInteger('txPages', get('txPages'), 1, 0xffff),
    maxRegisteredPages: checkInteger('maxRegisteredPages', get('maxRegisteredPages'), 0, 2 ** 20),
    rscWindowMs: checkInteger('rscWindowMs', get('rscWindowMs'), 0, 1000),
    rscFillsChecksum: checkChoice('rscFillsChecksum', get('rscFillsChecksum'), [true, false]),
    extraOptions: checkExtraOptions(get('extraOptions')),
    counterStart: checkInteger('counterStart', get('counterStart'), 0, 2 ** 32 - 1),
    grantedVectors: checkInteger('grantedVectors', get('grantedVectors'), 0, 2048),
    dmaLimit: checkInteger('dmaLimit', get('dmaLimit'), 0, Number.MAX_SAFE_INTEGER),
  };
}

function checkExtraOptions(options: DeviceSpec['extraOptions']): DeviceSpec['extraOptions'] {
  const isList = (value: unknown): boolean => Array.isArray(value);
  if (!isList(options) || !options.every((option) => isList(option?.body))) {
    throw invalidOption('extraOptions', JSON.stringify(options), 'a list of { id, body }');
  }
  for (const { id, body, requiredFeatures = 0 } of options) {
    checkInteger("An option's id", id, 0, 0xffff);
    checkInteger('requiredFeatures', requiredFeatures, 0, 2 ** 32 - 1);
    for (const byte of body) checkInteger("Each byte of an option's body", byte, 0, 0xff);
  }
  const bytes = options.reduce((sum, { body }) => sum + 8 + body.length, 0);
  checkInteger('The length of extraOptions in bytes', bytes, 0, 3072);
  return options;
}
