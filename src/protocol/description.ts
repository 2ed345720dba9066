// The reply to the "describe device" admin command: a descriptor, then options. All big-endian.
import { raw, Struct, uint } from './struct.js';

export const deviceDescriptor = new Struct(40, 'big', {
  maxRegisteredPages: uint(0, 8),
  txRingSize: uint(10, 2),
  rxRingSize: uint(12, 2),
  defaultQueueCount: uint(14, 2),
  mtu: uint(16, 2),
  counterCount: uint(18, 2),
  txPagesPerList: uint(20, 2),
  rxPagesPerList: uint(22, 2),
  mac: raw(24, 6),
  optionCount: uint(30, 2),
  totalLength: uint(32, 2),
});

export const optionHeader = new Struct(8, 'big', {
  id: uint(0, 2),
  bodyLength: uint(2, 2),
  requiredFeatures: uint(4, 4),
});

export const optionId = {
  gqiRawAddressing: 1,
  gqiRda: 2,
  gqiQpl: 3,
  dqoRda: 4,
  modifyRing: 6,
  dqoQpl: 7,
  jumboFrames: 8,
  bufferSizes: 10,
  flowSteering: 11,
  nicTimestamp: 13,
  rssConfig: 14,
} as const;
export type OptionName = keyof typeof optionId;

const features = uint(0, 4);
export const optionBodies = {
  gqiRawAddressing: new Struct(0, 'big', {}),
  gqiRda: new Struct(4, 'big', { features }),
  gqiQpl: new Struct(4, 'big', { features }),
  dqoRda: new Struct(8, 'big', {
    features,
    txCompletionRingSize: uint(4, 2),
    rxBufferRingSize: uint(6, 2),
  }),
  modifyRing: new Struct(12, 'big', {
    features,
    maxRx: uint(4, 2),
    maxTx: uint(6, 2),
    minRx: uint(8, 2),
    minTx: uint(10, 2),
  }),
  dqoQpl: new Struct(8, 'big', {
    features,
    txPagesPerList: uint(4, 2),
    rxPagesPerList: uint(6, 2),
  }),
  jumboFrames: new Struct(8, 'big', { features, maxMtu: uint(4, 2) }),
  bufferSizes: new Struct(8, 'big', {
    features,
    packetBufferSize: uint(4, 2),
    headerBufferSize: uint(6, 2),
  }),
  flowSteering: new Struct(12, 'big', { features, maxRules: uint(8, 4) }),
  nicTimestamp: new Struct(4, 'big', { features }),
  rssConfig: new Struct(8, 'big', { features, keySize: uint(4, 2), tableSize: uint(6, 2) }),
} satisfies Record<OptionName, Struct>;

export type DeviceOptions = {
  [Name in OptionName]?: ReturnType<(typeof optionBodies)[Name]['decode']>;
};

/** The length of the `modifyRing` option on older devices, which omit `minRx` and `minTx`. */
export const SHORT_MODIFY_RING_BYTES = 8;

/** A feature is on if its own option is present and the queue format's option sets its bit. */
export const featureMask = {
  modifyRing: 0x001,
  jumboFrames: 0x004,
  bufferSizes: 0x010,
  flowSteering: 0x020,
  rssConfig: 0x080,
  nicTimestamp: 0x100,
} as const;
/** An optional feature that a device can offer in its description. */
export type DeviceFeature = keyof typeof featureMask;

export const formatOption = {
  'gqi-qpl': 'gqiQpl',
  'gqi-rda': 'gqiRda',
  'dqo-qpl': 'dqoQpl',
  'dqo-rda': 'dqoRda',
} as const;
