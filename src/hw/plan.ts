// Fits what the application asked for to what the device offers, before anything is allocated.
import { checkChoice, checkInteger, checkPowerOfTwo } from '../base/checks.js';
import { GvnicError } from '../base/errors.js';
import { maxFrameLength } from '../packet/ethernet.js';
import { admin } from '../protocol/admin.js';
import { isDqo, usesPageLists, type Format } from '../protocol/formats.js';
import { gqi } from '../protocol/gqi.js';
import { PAGE_SIZE } from '../protocol/pci.js';
import { PIECE_SIZE } from './bus.js';
import { featuresOf, MIN_MTU, offeredFormats, type Description } from './describe.js';

/** How the queues are laid out. All of it comes back after a reset. */
export interface Settings {
  /** Queue pairs. Default: 1. Fewer are made if the host grants too few interrupt vectors. */
  readonly queues?: number;
  /** Default: the device's limit. */
  readonly mtu?: number;
  /** Entries in each TX ring, a power of two. Default: the device's. */
  readonly txRingSize?: number;
  /** Entries in each RX ring, a power of two. Default: the device's. */
  readonly rxRingSize?: number;
  /** 2048 (default), or 4096 where the device offers it. Longer packets span buffers. */
  readonly rxBufferSize?: number;
}

export interface Offer {
  readonly description: Description;
  /** From the registers. */
  readonly maxQueues: number;
  readonly blockCount: number;
}

export interface Plan extends Required<Settings> {
  readonly format: Format;
  readonly maxQueues: number;
  readonly maxMtu: number;
  /** Pages of packet buffers for each queue. */
  readonly txPages: number;
  readonly rxPages: number;
}

/** No gVNIC is known to go higher, and a DQO frame cannot be much longer. */
const MAX_MTU = 9216;
/** Real devices lose many packets with fewer buffers posted. */
const MIN_RING = 64;
/** Buffer ids have 16 bits, and each RX ring has twice its size in buffers. */
const MAX_RING = 16384;
const MIN_DQO_TX_PAGES = 64;

export function makePlan(offer: Offer, wanted: Format | undefined, settings: Settings): Plan {
  const { description } = offer;
  const format = chooseFormat(description, wanted);
  const { jumboFrames, modifyRing, bufferSizes } = featuresOf(description, format);
  if (offer.maxQueues === 0) throw new GvnicError('device-fault', 'The device offers no queues.');

  const maxMtu = Math.min(MAX_MTU, Math.max(description.mtu, jumboFrames?.maxMtu ?? 0));
  const asked = checkInteger('queues', settings.queues ?? 1, 1, offer.maxQueues);
  const maxQueues = Math.min(offer.maxQueues, offer.blockCount / 2);
  const bufferChoices = [admin.defaultRxBufferSize as number];
  if (isDqo(format) && (bufferSizes?.packetBufferSize ?? 0) >= PAGE_SIZE)
    bufferChoices.push(PAGE_SIZE);

  const layout = {
    format,
    maxQueues,
    maxMtu,
    queues: Math.min(asked, maxQueues),
    mtu: checkInteger('mtu', settings.mtu ?? maxMtu, MIN_MTU, maxMtu),
    txRingSize: ringSize('txRingSize', settings.txRingSize, description.txRingSize, [
      modifyRing?.minTx,
      modifyRing?.maxTx,
    ]),
    rxRingSize: ringSize('rxRingSize', settings.rxRingSize, description.rxRingSize, [
      modifyRing?.minRx,
      modifyRing?.maxRx,
    ]),
    rxBufferSize: checkChoice(
      'rxBufferSize',
      settings.rxBufferSize ?? bufferChoices[0]!,
      bufferChoices,
    ),
  };
  return { ...layout, ...countPages(description, layout) };
}

function chooseFormat(description: Description, wanted: Format | undefined): Format {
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
  [min = fallback, max = fallback]: (number | undefined)[],
): number {
  if (wanted !== undefined && wanted !== fallback) {
    return checkPowerOfTwo(name, wanted, Math.max(min, MIN_RING), Math.min(max, MAX_RING));
  }
  if (fallback >= MIN_RING && fallback <= MAX_RING) return fallback;
  throw new GvnicError(
    'unsupported',
    `The device's ${name} is ${fallback}, and the driver takes ${MIN_RING} to ${MAX_RING}.`,
  );
}

function countPages(
  description: Description,
  { format, queues, mtu, txRingSize, rxRingSize, rxBufferSize }: Omit<Plan, 'txPages' | 'rxPages'>,
): Pick<Plan, 'txPages' | 'rxPages'> {
  const minRxPages = (MIN_RING * rxBufferSize) / PAGE_SIZE;
  const minTxPages = isDqo(format)
    ? MIN_DQO_TX_PAGES
    : Math.ceil((maxFrameLength(mtu) + gqi.fifoAlignment) / PAGE_SIZE);
  let rxPages = rxRingSize;
  let txPages = Math.max(txRingSize / 2, MIN_DQO_TX_PAGES);
  if (format === 'gqi-qpl') txPages = description.txPagesPerList;
  // One piece keeps the FIFO contiguous, so that no frame needs a second descriptor.
  if (format === 'gqi-rda') txPages = PIECE_SIZE / PAGE_SIZE;
  if (!usesPageLists(format)) return { txPages, rxPages };

  const fits = (): boolean => queues * (txPages + rxPages) <= description.maxRegisteredPages;
  // GQI's lists have the sizes that the device expects; DQO's may shrink, as they do in Linux.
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
