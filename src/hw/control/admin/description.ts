// Parses and validates the reply to "describe device", and derives the device's capabilities.
import { isPowerOfTwo } from '../../../util/checks.js';
import { GvnicError } from '../../../util/errors.js';
import { admin } from '../../../protocol/admin.js';
import {
  deviceDescriptor,
  featureMask,
  formatOption,
  optionBodies,
  optionHeader,
  optionId,
  SHORT_MODIFY_RING_BYTES,
  type DeviceOptions,
  type DeviceFeature,
} from '../../../protocol/description.js';
import { formats, isDqo, type Format } from '../../../protocol/formats.js';
import { gqi } from '../../../protocol/gqi.js';
import { nameOf } from '../../../protocol/struct.js';
import { PAGE_SIZE } from '../../../protocol/pci.js';
import { rss } from '../../../protocol/steering.js';

export type DeviceDescription = ReturnType<typeof deviceDescriptor.decode> & {
  readonly options: DeviceOptions;
};

export const MIN_MTU = 68;

export function parseDescription(bytes: Uint8Array): DeviceDescription {
  const descriptor = deviceDescriptor.decode(bytes);
  const { totalLength, optionCount, mtu, counterCount, txRingSize, rxRingSize } = descriptor;
  if (totalLength < deviceDescriptor.size || totalLength > bytes.length) {
    throw malformed(`its length is ${totalLength}`);
  }
  if (mtu < MIN_MTU) throw malformed(`its MTU is ${mtu}`);
  if (counterCount === 0) throw malformed('it has no event counters');
  if (!isPowerOfTwo(txRingSize) || !isPowerOfTwo(rxRingSize)) {
    throw malformed(`its ring sizes are ${txRingSize} and ${rxRingSize}`);
  }
  return { ...descriptor, options: parseOptions(bytes.subarray(0, totalLength), optionCount) };
}

/** Lists the device's queue formats, best first. Early devices name none, and use GQI-QPL. */
export function offeredFormats({ options }: DeviceDescription): Format[] {
  const offered = formats.filter(
    (format) => options[formatOption[format]] ?? (format === 'gqi-rda' && options.gqiRawAddressing),
  );
  return offered.length > 0 ? offered : ['gqi-qpl'];
}

/** Returns the optional features that the device enables for the queue format `format`. */
export function featuresOf(
  { options }: DeviceDescription,
  format: Format,
): Pick<DeviceOptions, DeviceFeature> {
  const enabled = options[formatOption[format]]?.features ?? 0;
  const names = (Object.keys(featureMask) as DeviceFeature[]).filter(
    (name) => enabled & featureMask[name],
  );
  return Object.fromEntries(names.map((name) => [name, options[name]]));
}

function parseOptions(bytes: Uint8Array, count: number): DeviceOptions {
  const options: Record<string, unknown> = {};
  let at = deviceDescriptor.size;
  for (let index = 0; index < count; index++) {
    if (at + optionHeader.size > bytes.length) throw malformed(`option ${index} runs past its end`);
    const { id, bodyLength, requiredFeatures } = optionHeader.decode(bytes, at);
    const body = bytes.subarray(at + optionHeader.size, at + optionHeader.size + bodyLength);
    if (body.length < bodyLength) throw malformed(`option ${index} runs past its end`);
    at += optionHeader.size + bodyLength;

    // `requiredFeatures` names driver fixes that an option needs. We have none, so skip it.
    const name = nameOf(optionId, id);
    if (name === undefined || requiredFeatures !== 0) continue;
    if (name === 'gqiRawAddressing' && bodyLength !== 0) continue;
    if (bodyLength >= optionBodies[name].size) options[name] = optionBodies[name].decode(body);
    else if (name === 'modifyRing' && bodyLength >= SHORT_MODIFY_RING_BYTES) {
      const whole = new Uint8Array(optionBodies.modifyRing.size);
      whole.set(body.subarray(0, SHORT_MODIFY_RING_BYTES));
      options[name] = optionBodies.modifyRing.decode(whole);
    }
  }
  // Use the default minimum ring sizes where the device omits them or gives them as 0.
  const { modifyRing } = options as DeviceOptions;
  if (modifyRing) {
    modifyRing.minRx ||= admin.defaultMinRxRing;
    modifyRing.minTx ||= admin.defaultMinTxRing;
  }
  return options;
}

function malformed(detail: string): GvnicError {
  return new GvnicError('device-fault', `The device's description is malformed: ${detail}.`);
}

/** The range of ring sizes that can be set, in entries. */
export interface SizeRange {
  /** The smallest size allowed. */
  readonly min: number;
  /** The largest size allowed. */
  readonly max: number;
}

/** Features that vary by device and format. Checksum offload, TSO and RSS are always present. */
export interface Capabilities {
  /** Whether a UDP frame can be sent with `mss`. True in the DQO formats. */
  readonly udpSegmentation: boolean;
  /** Whether the `rsc` setting is available. True in the DQO formats. */
  readonly rsc: boolean;
  /**
   * Whether the `headerSplit` setting is available. It needs DQO-RDA, and a device that offers it.
   */
  readonly headerSplit: boolean;
  /** Whether the `timestamps` setting is available. It needs DQO, and a device that offers it. */
  readonly timestamps: boolean;
  /** Whether `rxModerationUs` and `txModerationUs` are available. They need DQO and interrupts. */
  readonly moderation: boolean;
  /** The most flow rules that the device holds, or 0 if it has no flow steering. */
  readonly maxFlowRules: number;
  /** The length of the RSS key, in bytes. */
  readonly rssKeySize: number;
  /** The number of entries in the RSS indirection table. */
  readonly rssTableSize: number;
  /** The range of the `txRingSize` setting. */
  readonly txRingSizes: SizeRange;
  /** The range of the `rxRingSize` setting. */
  readonly rxRingSizes: SizeRange;
  /** The values that the `rxBufferSize` setting can have, in bytes. */
  readonly rxBufferSizes: readonly number[];
}

/** The smallest ring size. Real devices lose many packets when fewer RX buffers are posted. */
export const MIN_RING = 64;
/** The largest ring size. Buffer ids have 16 bits, and an RX ring has two buffers per entry. */
export const MAX_RING = 16384;
/** The header length field of a DQO RX completion has ten bits. */
const MAX_HEADER_BUFFER = 1023;

/** Returns the ring sizes on offer: one range for all formats, or without `modifyRing` one size. */
export function advertisedRingSizes(
  description: DeviceDescription,
  format: Format,
): Record<'txRingSize' | 'rxRingSize', SizeRange> {
  const { modifyRing } = featuresOf(description, format);
  // Some devices advertise twice the ring size that GQI-QPL can use. Accept that size on the other
  // devices too, so that the same options work on both.
  const acceptsDouble = format === 'gqi-qpl' && modifyRing !== undefined;
  const range = (fallback: number, min = fallback, max = fallback): SizeRange => ({
    min: Math.max(min, MIN_RING),
    max: Math.min(acceptsDouble && max === gqi.maxQplRing ? 2 * max : max, MAX_RING),
  });
  return {
    txRingSize: range(description.txRingSize, modifyRing?.minTx, modifyRing?.maxTx),
    rxRingSize: range(description.rxRingSize, modifyRing?.minRx, modifyRing?.maxRx),
  };
}

export function capabilitiesOf(
  description: DeviceDescription,
  format: Format,
  hasInterrupts: boolean,
): Capabilities {
  const { bufferSizes, flowSteering, nicTimestamp, rssConfig } = featuresOf(description, format);
  const dqo = isDqo(format);
  const headerBufferSize = bufferSizes?.headerBufferSize ?? 0;
  const { txRingSize, rxRingSize } = advertisedRingSizes(description, format);
  const usable = ({ min, max }: SizeRange): SizeRange => ({
    min,
    max: format === 'gqi-qpl' ? Math.min(max, Math.max(min, gqi.maxQplRing)) : max,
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
    txRingSizes: usable(txRingSize),
    rxRingSizes: usable(rxRingSize),
    rxBufferSizes: [admin.defaultRxBufferSize, ...(largeBuffers ? [PAGE_SIZE] : [])],
  };
}
