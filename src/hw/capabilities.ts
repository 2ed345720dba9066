import { admin } from '../protocol/admin.js';
import { isDqo, type Format } from '../protocol/formats.js';
import { PAGE_SIZE } from '../protocol/pci.js';
import { rss } from '../protocol/steering.js';
import { featuresOf, type Description } from './admin/description.js';

export interface SizeRange {
  readonly min: number;
  readonly max: number;
}

/** What differs between devices and formats. Checksum offload, TCP segmentation and RSS never do. */
export interface Capabilities {
  readonly udpSegmentation: boolean;
  readonly rsc: boolean;
  readonly headerSplit: boolean;
  readonly timestamps: boolean;
  readonly moderation: boolean;
  /** 0 where the device has no flow steering. */
  readonly maxFlowRules: number;
  readonly rssKeySize: number;
  readonly rssTableSize: number;
  readonly txRingSizes: SizeRange;
  readonly rxRingSizes: SizeRange;
  readonly rxBufferSizes: readonly number[];
}

/** Real devices lose many packets with fewer buffers posted. */
export const MIN_RING = 64;
/** Buffer ids have 16 bits, and each RX ring has twice its size in buffers. */
export const MAX_RING = 16384;
/** A completion's header length has ten bits. */
const MAX_HEADER_BUFFER = 1023;

export function capabilitiesOf(
  description: Description,
  format: Format,
  hasInterrupts: boolean,
): Capabilities {
  const { modifyRing, bufferSizes, flowSteering, nicTimestamp, rssConfig } = featuresOf(
    description,
    format,
  );
  const dqo = isDqo(format);
  const headerBufferSize = bufferSizes?.headerBufferSize ?? 0;
  const range = (fallback: number, min = fallback, max = fallback): SizeRange => ({
    min: Math.max(min, MIN_RING),
    max: Math.min(max, MAX_RING),
  });
  const largeBuffers = dqo && (bufferSizes?.packetBufferSize ?? 0) >= PAGE_SIZE;
  return {
    udpSegmentation: dqo,
    rsc: dqo,
    headerSplit:
      format === 'dqo-rda' && headerBufferSize > 0 && headerBufferSize <= MAX_HEADER_BUFFER,
    timestamps: dqo && nicTimestamp !== undefined,
    moderation: dqo && hasInterrupts,
    maxFlowRules: flowSteering?.maxRules ?? 0,
    rssKeySize: rssConfig?.keySize || rss.defaultKeySize,
    rssTableSize: rssConfig?.tableSize || rss.defaultTableSize,
    txRingSizes: range(description.txRingSize, modifyRing?.minTx, modifyRing?.maxTx),
    rxRingSizes: range(description.rxRingSize, modifyRing?.minRx, modifyRing?.maxRx),
    rxBufferSizes: [admin.defaultRxBufferSize, ...(largeBuffers ? [PAGE_SIZE] : [])],
  };
}
