import { isBytes } from '../../util/bytes.js';
import { compileFilter, type FilterSource } from '../../packet/filter/compile.js';
import type { FilterProgram } from '../../packet/filter/instructions.js';
import type { RssFields } from '../../packet/rss.js';
import type { PlacedFlowRule } from './admin/flow-rules.js';

/** The settings that `openNic` and `nic.configure` take. They stay in force across resets. */
export interface Settings {
  /**
   * The number of RX and TX queue pairs, from 1 to the device's limit. The NIC gets fewer if the
   * system grants too few interrupt vectors: see `info.maxQueues`. Default: 1.
   */
  readonly queues?: number | undefined;
  /** The MTU in bytes, from 68 to `info.maxMtu`. Default: `info.maxMtu`, the device's limit. */
  readonly mtu?: number | undefined;
  /**
   * The number of entries in each TX ring: a power of two within `capabilities.txRingSizes`, and at
   * least 64. Default: the size that the device suggests.
   */
  readonly txRingSize?: number | undefined;
  /**
   * The number of entries in each RX ring: a power of two within `capabilities.rxRingSizes`, and at
   * least 64. Default: the size that the device suggests.
   */
  readonly rxRingSize?: number | undefined;
  /**
   * The size of each RX buffer in bytes: 2048, or 4096 if `capabilities.rxBufferSizes` has it. A
   * longer packet spans several buffers. Default: 2048.
   */
  readonly rxBufferSize?: number | undefined;
  /**
   * Lets the device merge received TCP segments into packets longer than the MTU (receive segment
   * coalescing). Needs `capabilities.rsc`. Default: false.
   */
  readonly rsc?: boolean | undefined;
  /**
   * Makes the device write a packet's headers and payload to separate buffers. Needs
   * `capabilities.headerSplit`. Default: false.
   */
  readonly headerSplit?: boolean | undefined;
  /**
   * Gives each packet its time of arrival, by the NIC's clock. Needs `capabilities.timestamps`.
   * Default: false.
   */
  readonly timestamps?: boolean | undefined;
  /**
   * The minimum time between an RX queue's interrupts, from 0 to 8190 µs. A value above 0 needs
   * `capabilities.moderation`. Default: 0.
   */
  readonly rxModerationUs?: number | undefined;
  /**
   * The minimum time between a TX queue's interrupts, from 0 to 8190 µs. A value above 0 needs
   * `capabilities.moderation`. Default: 0.
   */
  readonly txModerationUs?: number | undefined;
  /**
   * The Toeplitz key for RSS, of `capabilities.rssKeySize` bytes. With `symmetric`, both directions
   * of a flow get the same hash, and so the same queue. Default: the key that Microsoft publishes.
   */
  readonly rssKey?: Uint8Array | 'symmetric' | undefined;
  /**
   * The fields of a TCP or UDP packet that RSS hashes. `addresses` leaves the ports out, which
   * keeps IP fragments on the same queue as their flow. Default: `addresses-and-ports`.
   */
  readonly rssFields?: RssFields | undefined;
  /**
   * A list of 1 to `capabilities.rssTableSize` RX queue numbers, which is repeated to fill the RSS
   * indirection table. Default: each queue in turn.
   */
  readonly rssTable?: readonly number[] | undefined;
  /**
   * A packet filter in any form that `compileFilter` takes, such as `'udp port 53'`. Only packets
   * that match are delivered, and the rest are counted in `stats().rx.filtered`. Default: none.
   */
  readonly filter?: FilterSource | undefined;
}

/**
 * Features that the driver can turn off and still move packets. `mtu` is the command that tells the
 * device its MTU, and `pulse` is the periodic check that the device still responds.
 */
export type OptionalFeature = 'mtu' | 'statistics' | 'timestamps' | 'rss' | 'flowRules' | 'pulse';

/** The settings and flow rules that the application was granted. Every bring-up restores them. */
export interface DesiredConfig {
  readonly settings: Settings;
  /** The flow rules, sorted by id. */
  readonly rules: readonly PlacedFlowRule[];
  /** Optional features that kept the device from starting. They stay off until requested again. */
  readonly skipped?: readonly OptionalFeature[] | undefined;
}

/** Every field of {@link Settings}, with the value that is in force. */
export type ResolvedSettings = {
  readonly [Name in Exclude<keyof Settings, 'filter' | 'rssKey'>]-?: Exclude<
    Settings[Name],
    undefined
  >;
} & {
  /** The bytes of the RSS key in use. Empty if the device refused to configure RSS. */
  readonly rssKey: Uint8Array;
  /** The compiled packet filter. Absent if no filter is set. */
  readonly filter?: FilterProgram;
};

/** For each setting, whether changing it means building the queues again. */
export const needsRestart = {
  queues: true,
  mtu: true,
  txRingSize: true,
  rxRingSize: true,
  rxBufferSize: true,
  rsc: true,
  headerSplit: true,
  timestamps: true,
  rxModerationUs: false,
  txModerationUs: false,
  rssKey: false,
  rssFields: false,
  rssTable: false,
  filter: false,
} satisfies Record<keyof Settings, boolean>;

export const settingNames = Object.keys(needsRestart) as (keyof Settings)[];

/** Extracts the settings from `options`. Arrays are copied, as the caller may change them later. */
export function pickSettings(options: Settings): Settings {
  const copy = (value: unknown): unknown =>
    isBytes(value) ? new Uint8Array(value) : Array.isArray(value) ? [...value] : value;
  return Object.fromEntries(
    settingNames.filter((name) => name in options).map((name) => [name, copy(options[name])]),
  );
}

/** Like `pickSettings`, but also compiles the filter, so that an invalid filter throws at once. */
export function pickAndCompileSettings(options: Settings): Settings {
  const { filter } = options;
  return {
    ...pickSettings(options),
    ...(filter !== undefined && { filter: compileFilter(filter) }),
  };
}
