import { isBytes } from '../../util/bytes.js';
import { compileFilter, type FilterSource } from '../../packet/filter/compile.js';
import type { FilterProgram } from '../../packet/filter/instructions.js';
import type { PlacedFlowRule } from './admin/flow-rules.js';

/** What an application can choose, at open or later. All of it comes back after a reset. */
export interface Settings {
  /** Queue pairs. Default: 1. Fewer are made if the host grants too few interrupt vectors. */
  readonly queues?: number | undefined;
  /** Default: the device's limit. */
  readonly mtu?: number | undefined;
  /** Entries in each TX ring, a power of two within `capabilities.txRingSizes`, from 64. Default: the device's. */
  readonly txRingSize?: number | undefined;
  /** Entries in each RX ring, likewise. Default: the device's. */
  readonly rxRingSize?: number | undefined;
  /** 2048 (default), or 4096 where the device offers it. Longer packets span buffers. */
  readonly rxBufferSize?: number | undefined;
  /** Lets the device merge TCP segments into packets longer than the MTU. Default: false. */
  readonly rsc?: boolean | undefined;
  /** Has the device tell headers from payload. Default: false. */
  readonly headerSplit?: boolean | undefined;
  /** Gives each packet its time of arrival, by the NIC's clock. Default: false. */
  readonly timestamps?: boolean | undefined;
  /** The least time between a queue's interrupts, 0 (default) to 8190 µs. */
  readonly rxModerationUs?: number | undefined;
  /** The same for TX. */
  readonly txModerationUs?: number | undefined;
  /** The Toeplitz key. Default: Microsoft's published one. */
  readonly rssKey?: Uint8Array | undefined;
  /** RX queue numbers, repeated to fill the device's table. Default: each queue in turn. */
  readonly rssTable?: readonly number[] | undefined;
  /**
   * Only packets that match are delivered, and the rest are counted in `stats().rx.filtered`. It
   * is whatever `compileFilter` takes, such as `'udp port 53'`. Default: none.
   */
  readonly filter?: FilterSource | undefined;
}

/** What packets can flow without. `mtu` is telling it to the device, and `pulse` asking if it lives. */
export type Extra = 'mtu' | 'statistics' | 'timestamps' | 'rss' | 'flowRules' | 'pulse';

/** What the application has asked for and was granted. Every bring-up puts it back. */
export interface DesiredConfig {
  readonly settings: Settings;
  /** In order of id. */
  readonly rules: readonly PlacedFlowRule[];
  /** Extras that kept the device from starting. They are sent only if the application asks again. */
  readonly skipped?: readonly Extra[] | undefined;
}

/** Every setting, with the value that is in force. */
export type ResolvedSettings = {
  readonly [Name in Exclude<keyof Settings, 'filter'>]-?: Exclude<Settings[Name], undefined>;
} & {
  /** Absent if there is none. */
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
  rssTable: false,
  filter: false,
} satisfies Record<keyof Settings, boolean>;

export const settingNames = Object.keys(needsRestart) as (keyof Settings)[];

/** The settings among `options`, with arrays copied: the caller may change its own afterwards. */
export function pickSettings(options: Settings): Settings {
  const copy = (value: unknown): unknown =>
    isBytes(value) ? new Uint8Array(value) : Array.isArray(value) ? [...value] : value;
  return Object.fromEntries(
    settingNames.filter((name) => name in options).map((name) => [name, copy(options[name])]),
  );
}

/** The same from an application. Its filter is compiled now, once, and a wrong one throws here. */
export function takeSettings(options: Settings): Settings {
  const { filter } = options;
  return {
    ...pickSettings(options),
    ...(filter !== undefined && { filter: compileFilter(filter) }),
  };
}
