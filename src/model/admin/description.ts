import {
  deviceDescriptor,
  featureMask,
  formatOption,
  optionBodies,
  optionHeader,
  optionId,
  type DeviceOptions,
  type OptionName,
} from '../../protocol/description.js';
import { gqi } from '../../protocol/gqi.js';
import { rss } from '../../protocol/steering.js';
import type { Struct } from '../../protocol/struct.js';
import { viewOf } from '../../util/bytes.js';
import { limits, type DeviceSpec } from '../options.js';

/**
 * The offset of a descriptor field that Linux treats as reserved. Windows multiplies the default
 * number of RX queues by it.
 */
const RX_GROUPS_OFFSET = 8;

/** Encodes the response to "describe device": the device descriptor, then its options. */
export function encodeDescription(spec: DeviceSpec): Uint8Array {
  const { ringSize, txPages, mtu, formats } = spec;
  const { minRing, packetBufferSize, headerBufferSize } = limits;
  const offered = formats.length > 0 ? spec.features : [];
  const features = offered.reduce((mask, name) => mask | featureMask[name], 0);
  // One maximum ring size is advertised for all formats, and Linux trusts it.
  const maxRing = formats.some((format) => format !== 'gqi-qpl')
    ? limits.maxRing
    : Math.max(gqi.maxQplRing, ringSize);
  const bodies: Required<Omit<DeviceOptions, 'gqiRawAddressing'>> = {
    gqiRda: { features },
    gqiQpl: { features },
    dqoRda: { features, txCompletionRingSize: ringSize, rxBufferRingSize: ringSize },
    dqoQpl: { features, txPagesPerList: txPages, rxPagesPerList: 2 * ringSize },
    modifyRing: { features: 0, maxRx: maxRing, maxTx: maxRing, minRx: minRing, minTx: minRing },
    jumboFrames: { features: 0, maxMtu: mtu },
    bufferSizes: { features: 0, packetBufferSize, headerBufferSize },
    flowSteering: { features: 0, maxRules: limits.flowRules },
    nicTimestamp: { features: 0 },
    rssConfig: { features: 0, keySize: rss.defaultKeySize, tableSize: rss.defaultTableSize },
  };
  const known = [...formats.map((format) => formatOption[format]), ...offered].map((name) => ({
    id: optionId[name],
    body: [...(optionBodies as Record<OptionName, Struct>)[name].encode(bodies[name])],
  }));
  const options = [...spec.extraOptions, ...known].map(encodeOption);
  const optionBytes = options.flat();
  const descriptor = deviceDescriptor.encode({
    maxRegisteredPages: spec.maxRegisteredPages,
    txRingSize: ringSize,
    rxRingSize: ringSize,
    // Never send 0 here: Linux reads 0 as the maximum, but Windows as no queues.
    defaultQueueCount: spec.queues,
    mtu: offered.includes('jumboFrames') ? Math.min(mtu, limits.baseMtu) : mtu,
    counterCount: spec.counterCount,
    txPagesPerList: txPages,
    rxPagesPerList: ringSize,
    mac: spec.mac,
    optionCount: options.length,
    totalLength: deviceDescriptor.size + optionBytes.length,
  });
  viewOf(descriptor).setUint16(RX_GROUPS_OFFSET, 1);
  return Uint8Array.from([...descriptor, ...optionBytes]);
}

function encodeOption({ id, body, requiredFeatures }: DeviceSpec['extraOptions'][0]): number[] {
  return [...optionHeader.encode({ id, bodyLength: body.length, requiredFeatures }), ...body];
}
