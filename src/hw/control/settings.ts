import { isBytes } from '../../util/bytes.js';
import { compileFilter, type FilterSource } from '../../packet/filter/compile.js';
import type { FilterProgram } from '../../packet/filter/instructions.js';
import type { RssFields } from '../../packet/rss.js';
import type { PlacedFlowRule } from './admin/flow-rules.js';

/** Settings that an application can choose at open or later. A reset restores all of them. */
export interface Settings {
  /** Queue pairs. Default: 1. Fewer are made if the host grants too few interrupt vectors. */
  readonly queues?: number | undefined;
  /** Default: the device's limit. */
  readonly mtu?: number | undefined;
  /** TX ring size: a power of two from 64, in `capabilities.txRingSizes`. Default: the device's. */
  readonly txRingSize?: number | undefined;
  /** RX ring size: a power of two from 64, in `capabilities.rxRingSizes`. Default: the device's. */
  readonly rxRingSize?: number | undefined;
  /** Bytes per RX buffer: 2048 (default), or 4096 where offered. Longer packets span buffers. */
  readonly rxBufferSize?: number | undefined;
  /** Lets the device merge TCP segments into packets longer than the MTU. Default: false. */
  readonly rsc?: boolean | undefined;
  /** Makes the device write a packet's headers and payload to separate buffers. Default: false. */
  readonly headerSplit?: boolean | undefined;
  /** Gives each packet its time of arrival, by the NIC's clock. Default: false. */
  readonly timestamps?: boolean | undefined;
  /** The minimum time between an RX queue's interrupts, 0 (default) to 8190 µs. */
  readonly rxModerationUs?: number | undefined;
  /** The minimum time between a TX queue's interrupts, 0 (default) to 8190 µs. */
  readonly txModerationUs?: number | undefined;
  /**
   * The Toeplitz key for RSS. With `symmetric`, both directions of a flow get the same hash, and so
   * the same queue. Default: the key that Microsoft publishes.
   */
  readonly rssKey?: Uint8Array | 'symmetric' | undefined;
  /** What RSS hashes of TCP and UDP. `addresses` keeps fragments with their flow. Default: both. */
  readonly rssFields?: RssFields | undefined;
  /** RX queue numbers, repeated to fill the RSS indirection table. Default: each queue in turn. */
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

/** Every setting, with the value that is in force. */
export type ResolvedSettings = {
  readonly [Name in Exclude<keyof Settings, 'filter' | 'rssKey'>]-?: Exclude<
    Settings[Name],
    undefined
  >;
} & {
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
