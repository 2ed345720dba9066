// Fits what the application asked for to what the device offers, before anything is allocated.
import { isBytes } from '../../util/bytes.js';
import { checkChoice, checkInteger, checkPowerOfTwo } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import { MAX_VLAN_TAGS, maxFrameLength } from '../../packet/ethernet.js';
import { compileFilter } from '../../packet/filter/compile.js';
import { dqo } from '../../protocol/dqo.js';
import { isDqo, usesPageLists, type Format } from '../../protocol/formats.js';
import { gqi } from '../../protocol/gqi.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import { DEFAULT_RSS_KEY, SYMMETRIC_RSS_PATTERN } from '../../protocol/steering.js';
import { HUGEPAGE_SIZE } from '../bus.js';
import {
  advertisedRingSizes,
  capabilitiesOf,
  MAX_RING,
  MIN_RING,
  featuresOf,
  MIN_MTU,
  offeredFormats,
  type Capabilities,
  type SizeRange,
  type DeviceDescription,
} from './admin/description.js';
import type { ResolvedSettings, Settings } from './settings.js';

export interface DeviceLimits {
  readonly description: DeviceDescription;
  /** The most queue pairs that the `maxTxQueues` and `maxRxQueues` registers allow. */
  readonly maxQueues: number;
  readonly blockCount: number;
  readonly hasInterrupts: boolean;
}

export interface ResolvedConfig extends ResolvedSettings {
  readonly format: Format;
  readonly maxQueues: number;
  readonly maxMtu: number;
  readonly capabilities: Capabilities;
  readonly maxTsoLength: number;
  /** Whether TX can send from an RX buffer. QPL formats confine each queue to its own pages. */
  readonly forwardsInPlace: boolean;
  /** The size of each header buffer in bytes, or 0 if header split is off. */
  readonly headerBufferSize: number;
  /** True if the application set the RSS key, fields or table. */
  readonly rssChosen: boolean;
  /** Pages of packet buffers for each queue. */
  readonly txPages: number;
  readonly rxPages: number;
}

type QueueSizes = Pick<
  ResolvedConfig,
  'format' | 'queues' | 'mtu' | 'txRingSize' | 'rxRingSize' | 'rxBufferSize'
>;
type FeatureFlag = 'rsc' | 'headerSplit' | 'timestamps';
type ModerationSetting = 'rxModerationUs' | 'txModerationUs';

/** No gVNIC is known to offer a higher MTU, and a DQO frame cannot be much longer. */
const MAX_MTU = 9216;
const MIN_DQO_TX_PAGES = 64;
/** Caps the TX FIFO at the largest RX ring's memory. A device could ask for 256 MiB a queue. */
const MAX_FIFO_PAGES = MAX_RING;

/** GQI's length field has 16 bits. In every format, the driver splits longer TSO frames. */
const MAX_TSO_LENGTH = 0xffff;
const MAX_MODERATION_US = 8190;

export function resolveConfig(
  limits: DeviceLimits,
  wanted: Format | undefined,
  settings: Settings,
): ResolvedConfig {
  const { description } = limits;
  const format = chooseFormat(description, wanted);
  const capabilities = capabilitiesOf(description, format, limits.hasInterrupts);
  const { jumboFrames, bufferSizes } = featuresOf(description, format);
  if (limits.maxQueues === 0) throw new GvnicError('device-fault', 'The device offers no queues.');

  const maxMtu = Math.min(MAX_MTU, Math.max(description.mtu, jumboFrames?.maxMtu ?? 0));
  const maxQueues = Math.min(limits.maxQueues, limits.blockCount / 2);
  const wantedQueues = checkInteger('queues', settings.queues ?? 1, 1, limits.maxQueues);
  const queues = Math.min(wantedQueues, maxQueues);
  const { txRingSizes, rxRingSizes, rxBufferSizes } = capabilities;
  const advertised = advertisedRingSizes(description, format);
  // Accept any size that the device advertises, but reduce it if the format cannot use it.
  const ring = (name: 'txRingSize' | 'rxRingSize', { max }: SizeRange): number => {
    const size = ringSize(name, settings[name], description[name], advertised[name]);
    return max < advertised[name].max ? Math.min(size, max) : size;
  };
  const sizes: QueueSizes = {
    format,
    queues,
    mtu: checkInteger('mtu', settings.mtu ?? maxMtu, MIN_MTU, maxMtu),
    txRingSize: ring('txRingSize', txRingSizes),
    rxRingSize: ring('rxRingSize', rxRingSizes),
    rxBufferSize: checkChoice(
      'rxBufferSize',
      settings.rxBufferSize ?? rxBufferSizes[0]!,
      rxBufferSizes,
    ),
  };
  const pages = countPages(description, sizes);
  const features = resolveFeatures(settings, capabilities, format);
  return {
    ...sizes,
    ...pages,
    ...features,
    ...resolveRss(settings, capabilities, queues),
    ...(settings.filter !== undefined && { filter: compileFilter(settings.filter).program }),
    capabilities,
    maxQueues,
    maxMtu,
    maxTsoLength: Math.min(MAX_TSO_LENGTH, pages.txPages * PAGE_SIZE, maxFrameForTxRing(sizes)),
    forwardsInPlace: !usesPageLists(format),
    headerBufferSize: features.headerSplit ? bufferSizes!.headerBufferSize : 0,
  };
}

/** The longest frame that an empty TX ring has descriptors for. Only DQO-QPL can run short. */
function maxFrameForTxRing({ format, txRingSize }: QueueSizes): number {
  // One slot stays empty, one holds the TSO context, and the last few may await their completion.
  const free = txRingSize - 2 - dqo.txRingGap - (dqo.minReportEventInterval - 1);
  return format === 'dqo-qpl' ? free * dqo.qplTxBuffer : Infinity;
}

function resolveFeatures(
  settings: Settings,
  capabilities: Capabilities,
  format: Format,
): Pick<ResolvedConfig, FeatureFlag | ModerationSetting> {
  const allowed = <T>(name: FeatureFlag | 'moderation', value: T): T => {
    if (!value || capabilities[name]) return value;
    throw new GvnicError(
      'unsupported',
      `This device has no ${name} as it is opened, in ${format}. See nic.capabilities.`,
    );
  };
  const flag = (name: FeatureFlag): boolean =>
    allowed(name, checkChoice(name, settings[name] ?? false, [true, false]));
  const moderation = (name: ModerationSetting): number =>
    allowed('moderation', checkInteger(name, settings[name] ?? 0, 0, MAX_MODERATION_US));
  return {
    rsc: flag('rsc'),
    headerSplit: flag('headerSplit'),
    timestamps: flag('timestamps'),
    rxModerationUs: moderation('rxModerationUs'),
    txModerationUs: moderation('txModerationUs'),
  };
}

function resolveRss(
  { rssKey, rssFields, rssTable }: Settings,
  { rssKeySize, rssTableSize }: Capabilities,
  queues: number,
): Pick<ResolvedConfig, 'rssKey' | 'rssFields' | 'rssTable' | 'rssChosen'> {
  const isSymmetric = rssKey === 'symmetric';
  if (rssKey !== undefined && !isSymmetric && !(isBytes(rssKey) && rssKey.length === rssKeySize)) {
    throw new GvnicError(
      'invalid-option',
      `rssKey must be a Uint8Array of ${rssKeySize} bytes, or 'symmetric'.`,
    );
  }
  const pattern =
    rssTable ?? Array.from({ length: Math.min(queues, rssTableSize) }, (_, queue) => queue);
  if (!Array.isArray(pattern) || pattern.length === 0 || pattern.length > rssTableSize) {
    throw new GvnicError(
      'invalid-option',
      `rssTable must be an array of 1 to ${rssTableSize} queue numbers.`,
    );
  }
  for (const queue of pattern as number[])
    checkInteger('Each queue in rssTable', queue, 0, queues - 1);
  const repeat = (source: ArrayLike<number>, length: number): number[] =>
    Array.from({ length }, (_, index) => source[index % source.length]!);
  return {
    rssKey: Uint8Array.from(
      repeat(isSymmetric ? SYMMETRIC_RSS_PATTERN : (rssKey ?? DEFAULT_RSS_KEY), rssKeySize),
    ),
    rssFields: checkChoice('rssFields', rssFields ?? 'addresses-and-ports', [
      'addresses-and-ports',
      'addresses',
    ]),
    rssTable: repeat(pattern, rssTableSize),
    rssChosen: (rssKey ?? rssFields ?? rssTable) !== undefined,
  };
}

function chooseFormat(description: DeviceDescription, wanted: Format | undefined): Format {
  const offered = offeredFormats(description);
  if (wanted === undefined || offered.includes(wanted)) return wanted ?? offered[0]!;
  throw new GvnicError(
    'unsupported',
    `The device does not offer ${wanted}. Pick one of ${offered.join(', ')}, or leave the format out.`,
  );
}

function ringSize(
  name: string,
  wanted: number | undefined,
  fallback: number,
  { min, max }: SizeRange,
): number {
  if (wanted !== undefined && wanted !== fallback) {
    return checkPowerOfTwo(name, wanted, min, max);
  }
  if (fallback >= MIN_RING && fallback <= MAX_RING) return fallback;
  throw new GvnicError(
    'unsupported',
    `The device's ${name} is ${fallback}, and the driver takes ${MIN_RING} to ${MAX_RING}.`,
  );
}

function countPages(
  description: DeviceDescription,
  { format, queues, mtu, txRingSize, rxRingSize, rxBufferSize }: QueueSizes,
): Pick<ResolvedConfig, 'txPages' | 'rxPages'> {
  const minRxPages = (MIN_RING * rxBufferSize) / PAGE_SIZE;
  const minTxPages = isDqo(format)
    ? MIN_DQO_TX_PAGES
    : Math.ceil((maxFrameLength(mtu, MAX_VLAN_TAGS) + gqi.fifoAlignment) / PAGE_SIZE);
  let rxPages = rxRingSize;
  let txPages = Math.max(txRingSize / 2, MIN_DQO_TX_PAGES);
  if (format === 'gqi-qpl') txPages = description.txPagesPerList;
  // One hugepage keeps the FIFO contiguous, so that no frame needs a second descriptor.
  if (format === 'gqi-rda') txPages = HUGEPAGE_SIZE / PAGE_SIZE;
  if (!usesPageLists(format)) return { txPages, rxPages };
  if (txPages > MAX_FIFO_PAGES) {
    throw new GvnicError(
      'unsupported',
      `The device's TX FIFO has ${txPages} pages, and the driver takes at most ${MAX_FIFO_PAGES}.`,
    );
  }

  const fits = (): boolean => queues * (txPages + rxPages) <= description.maxRegisteredPages;
  // GQI page lists must have the size that the device expects. DQO's may shrink, as in Linux.
  while (isDqo(format) && !fits() && (txPages > minTxPages || rxPages > minRxPages)) {
    txPages = Math.max(minTxPages, txPages / 2);
    rxPages = Math.max(minRxPages, rxPages / 2);
  }
  if (txPages < minTxPages) {
    throw new GvnicError(
      'invalid-option',
      `The device's TX FIFO of ${txPages} pages cannot hold a frame at MTU ${mtu}. Lower the MTU.`,
    );
  }
  if (fits()) return { txPages, rxPages };
  throw new GvnicError(
    'invalid-option',
    `${queues} queue pairs need ${queues * (txPages + rxPages)} registered pages, and the device ` +
      `allows ${description.maxRegisteredPages}. Use fewer queues or a smaller rxRingSize.`,
  );
}
