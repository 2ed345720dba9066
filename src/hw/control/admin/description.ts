// Reads what the device says of itself, trusting none of it.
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

export type Description = ReturnType<typeof deviceDescriptor.decode> & {
  readonly options: DeviceOptions;
};

export const MIN_MTU = 68;

export function parseDescription(bytes: Uint8Array): Description {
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

/** In order of preference. A device that offers nothing is an early one, with GQI-QPL. */
export function offeredFormats({ options }: Description): Format[] {
  const offered = formats.filter(
    (format) => options[formatOption[format]] ?? (format === 'gqi-rda' && options.gqiRawAddressing),
  );
  return offered.length > 0 ? offered : ['gqi-qpl'];
}

/** The options that are in force under `format`. */
export function featuresOf(
  { options }: Description,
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

    // Required features name driver fixes that the option needs, and we know of none.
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
  return withLeastRingSizes(options);
}

/** A device that does not state its least ring sizes leaves them out, or gives them as 0. */
function withLeastRingSizes(options: DeviceOptions): DeviceOptions {
  const { modifyRing } = options;
  if (modifyRing === undefined) return options;
  const minRx = modifyRing.minRx || admin.defaultMinRxRing;
  const minTx = modifyRing.minTx || admin.defaultMinTxRing;
  return { ...options, modifyRing: { ...modifyRing, minRx, minTx } };
}

function malformed(detail: string): GvnicError {
  return new GvnicError('device-fault', `The device's description is malformed: ${detail}.`);
}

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

/** The device has one range for all formats. Without `modifyRing`, it is the default size alone. */
export function advertisedRingSizes(
  description: Description,
  format: Format,
): Record<'txRingSize' | 'rxRingSize', SizeRange> {
  const { modifyRing } = featuresOf(description, format);
  // Some devices advertise twice what GQI-QPL can use, and the same options must work on the others.
  const doubles = format === 'gqi-qpl' && modifyRing !== undefined;
  const range = (fallback: number, min = fallback, max = fallback): SizeRange => ({
    min: Math.max(min, MIN_RING),
    max: Math.min(doubles && max === gqi.maxQplRing ? 2 * max : max, MAX_RING),
  });
  return {
    txRingSize: range(description.txRingSize, modifyRing?.minTx, modifyRing?.maxTx),
    rxRingSize: range(description.rxRingSize, modifyRing?.minRx, modifyRing?.maxRx),
  };
}

export function capabilitiesOf(
  description: Description,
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
