// Every metric, with its name in each library's conventions. Both sets of names are public.
import type { NicState } from '../nic/events.js';
import type { NicStats } from '../nic/stats.js';

/** The figures of one NIC at one moment. */
export interface NicReading {
  readonly stats: NicStats;
  readonly state: NicState;
  readonly link: boolean;
  /** For each queue pair, the time that each queue has been backpressured or stalled. */
  readonly heldMs: readonly Readonly<Record<Direction, number>>[];
}

export type Direction = 'receive' | 'transmit';
export type Labels = Readonly<
  Partial<Record<'device' | 'queue' | 'reason' | 'status' | 'state' | 'cause', string | number>>
>;
export type Sample = readonly [value: number, labels: Labels];

export interface Metric {
  /** A `counter` never falls. A `level` is an amount that rises and falls, and can be added up. */
  readonly type: 'counter' | 'level';
  /** The name in Prometheus. The direction is part of it, as in the node exporter. */
  readonly prometheus: string;
  /** The name in OpenTelemetry. Both directions share it, as in the semantic conventions. */
  readonly openTelemetry: string;
  /** The unit in OpenTelemetry's notation, UCUM. */
  readonly unit: string;
  readonly help: string;
  readonly direction?: Direction;
  read(reading: NicReading): Sample[];
}

type QueueStats = NicStats['queues'][number];
type Reader = Metric['read'];

const states = Object.keys({
  probing: 0,
  adminQueueSetup: 0,
  configuring: 0,
  running: 0,
  resetting: 0,
  closing: 0,
  closed: 0,
  failed: 0,
} satisfies Record<NicState, 0>);

const byQueue =
  (pick: (queue: QueueStats) => number): Reader =>
  ({ stats }) =>
    stats.queues.map((each, queue) => [pick(each), { queue }]);

/** One sample for each field of `counts`, whose name becomes the value of `label`. */
const split = (counts: object, label: keyof Labels, labels: Labels = {}): Sample[] =>
  Object.entries(counts).map(([name, value]) => [value as number, { ...labels, [label]: name }]);

/** Makes a metric's entry for each direction that has a reader. `*` stands for the direction. */
function directed(
  metric: Omit<Metric, 'direction' | 'read'>,
  readers: Partial<Record<Direction, Reader>>,
): Metric[] {
  return (Object.entries(readers) as [Direction, Reader][]).map(([direction, read]) => ({
    ...metric,
    prometheus: metric.prometheus.replace('*', direction),
    direction,
    read,
  }));
}

const packetCounter = { type: 'counter', unit: '{packet}' } as const;

export const catalog: readonly Metric[] = [
  ...directed(
    {
      ...packetCounter,
      prometheus: 'gvnic_*_packets_total',
      openTelemetry: 'gvnic.packet.count',
      help: 'Packets that the driver took from its RX rings, or that the device sent.',
    },
    { receive: byQueue(({ rx }) => rx.received), transmit: byQueue(({ tx }) => tx.sent) },
  ),
  ...directed(
    {
      type: 'counter',
      unit: 'By',
      prometheus: 'gvnic_*_bytes_total',
      openTelemetry: 'gvnic.io',
      help: 'Bytes of the packets that were received or sent.',
    },
    { receive: byQueue(({ rx }) => rx.receivedBytes), transmit: byQueue(({ tx }) => tx.bytes) },
  ),
  ...directed(
    {
      ...packetCounter,
      prometheus: 'gvnic_*_dropped_packets_total',
      openTelemetry: 'gvnic.packet.dropped',
      help: 'Packets that the driver dropped.',
    },
    {
      receive: ({ stats }) =>
        stats.queues.flatMap(({ rx }, queue) => split(rx.dropped, 'reason', { queue })),
      transmit: ({ stats }) => split(stats.tx.dropped, 'reason'),
    },
  ),
  ...directed(
    {
      ...packetCounter,
      prometheus: 'gvnic_*_filtered_packets_total',
      openTelemetry: 'gvnic.packet.filtered',
      help: "Received packets that the NIC's filter rejected.",
    },
    { receive: byQueue(({ rx }) => rx.filtered) },
  ),
  ...directed(
    {
      ...packetCounter,
      prometheus: 'gvnic_*_failed_packets_total',
      openTelemetry: 'gvnic.packet.failed',
      help: 'Frames that were cancelled, or that the device never confirmed.',
    },
    {
      transmit: ({ stats }) =>
        stats.queues.flatMap(({ tx: { unconfirmed, cancelled } }, queue) =>
          split({ unconfirmed, cancelled }, 'status', { queue }),
        ),
    },
  ),
  ...directed(
    {
      ...packetCounter,
      type: 'level',
      prometheus: 'gvnic_*_pending_packets',
      openTelemetry: 'gvnic.packet.pending',
      help: 'Frames that wait for the device, or are in flight in it.',
    },
    {
      transmit: ({ stats }) =>
        stats.queues.flatMap(({ tx }, queue) =>
          split({ waiting: tx.waiting, 'in-flight': tx.inFlight }, 'status', { queue }),
        ),
    },
  ),
  ...directed(
    {
      ...packetCounter,
      prometheus: 'gvnic_device_*_dropped_packets_total',
      openTelemetry: 'gvnic.device.packet.dropped',
      help: 'Packets that the device dropped before the driver saw them, as it last reported.',
    },
    { receive: readDeviceDrops },
  ),
  ...directed(
    {
      type: 'counter',
      unit: '{completion}',
      prometheus: 'gvnic_*_invalid_completions_total',
      openTelemetry: 'gvnic.completion.invalid',
      help: 'Completions that matched nothing that the driver had posted.',
    },
    {
      receive: byQueue(({ rx }) => rx.invalidCompletions),
      transmit: byQueue(({ tx }) => tx.invalidCompletions),
    },
  ),
  ...directed(
    {
      type: 'counter',
      unit: '{completion}',
      prometheus: 'gvnic_*_missed_completions_total',
      openTelemetry: 'gvnic.completion.missed',
      help: "Frames that took the device's slow path, which DQO reports as a miss.",
    },
    { transmit: byQueue(({ tx }) => tx.missed) },
  ),
  ...directed(
    {
      type: 'counter',
      unit: 's',
      prometheus: 'gvnic_*_backpressured_seconds_total',
      openTelemetry: 'gvnic.backpressure.time',
      help: 'Time that a queue has spent backpressured or stalled.',
    },
    {
      receive: ({ heldMs }) => heldMs.map(({ receive }, queue) => [receive / 1000, { queue }]),
      transmit: ({ heldMs }) => heldMs.map(({ transmit }, queue) => [transmit / 1000, { queue }]),
    },
  ),
  {
    type: 'counter',
    unit: '{reset}',
    prometheus: 'gvnic_resets_total',
    openTelemetry: 'gvnic.resets',
    help: 'Resets of the device.',
    read: ({ stats }) => split(stats.resetsByCause, 'cause'),
  },
  {
    type: 'level',
    unit: '1',
    prometheus: 'gvnic_state',
    openTelemetry: 'gvnic.status',
    help: "1 for the NIC's lifecycle state, and 0 for each other state.",
    read: (reading) => states.map((state) => [Number(state === reading.state), { state }]),
  },
  {
    type: 'level',
    unit: '1',
    prometheus: 'gvnic_link_up',
    openTelemetry: 'gvnic.link.up',
    help: '1 if the link is up, and 0 if it is down.',
    read: ({ link }) => [[Number(link), {}]],
  },
  {
    type: 'level',
    unit: 'By',
    prometheus: 'gvnic_dma_memory_bytes',
    openTelemetry: 'gvnic.dma.memory.usage',
    help: 'DMA memory that the driver holds.',
    read: ({ stats }) => [[stats.dmaBytes, {}]],
  },
];

/** The device reports a total and three of its parts. `other` makes the reasons add up to it. */
function readDeviceDrops({ stats }: NicReading): Sample[] {
  return stats.deviceQueues.flatMap((drops, queue) => {
    if (drops === undefined) return [];
    const { rxQueueDrops, rxNoBufferDrops, rxOversizeDrops, rxChecksumDrops } = drops;
    const other = Math.max(0, rxQueueDrops - rxNoBufferDrops - rxOversizeDrops - rxChecksumDrops);
    const reasons = {
      'no-buffer': rxNoBufferDrops,
      'too-long': rxOversizeDrops,
      checksum: rxChecksumDrops,
      other,
    };
    return split(reasons, 'reason', { queue });
  });
}
