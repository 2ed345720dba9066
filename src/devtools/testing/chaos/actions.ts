// The actions that a chaos run is made of.
import { hasCode } from '../../../util/errors.js';
import type { Settings } from '../../../hw/control/settings.js';
import type { Fault } from '../../../model/faults.js';
import type { Dut, StagedNicName } from '../dut.js';
import type { Stage } from '../stage.js';

/** The amount of traffic in a chaos action. */
export interface ChaosTraffic {
  /** The number of frames or datagrams. */
  readonly count: number;
  /** The length of each, in bytes. */
  readonly length: number;
}

/** The packet of an `offload` or `segments` action. */
export interface ChaosSegments {
  /** The transport protocol. */
  readonly protocol: 'tcp' | 'udp';
  /** The IP version. */
  readonly ip: 4 | 6;
  /** Whether the frame has a VLAN tag. */
  readonly vlan: boolean;
  /** The length of the whole payload, in bytes. */
  readonly length: number;
  /** The payload bytes in each segment. 0 means checksum offload with no segmentation. */
  readonly mss: number;
}

/** The kinds of unusual frame that chaos sends to an app, which the app must survive. */
export type JunkKind = 'truncated' | 'malformed' | 'fragments' | 'other-protocols';

/**
 * One step of a chaos run. `do` names the action, and `on` names the NIC if it is not `nic`.
 *
 * - `send`, `stream` and `burst` send frames: one call each, with `sendAll`, or as a burst.
 * - `inject` delivers frames from the wire at once, and `arrive` as fast as the NIC has room.
 * - `reset` resets the NIC, `rule` adds a flow rule, and `configure` changes settings.
 * - `fault` injects a fault, and `sleep` waits for `ms` of virtual time.
 */
export type ChaosAction =
  | ({ readonly do: 'send' | 'inject' | 'arrive'; readonly on?: StagedNicName } & ChaosTraffic)
  /** Injects the app's traffic faster than a slow app can take it. */
  | { readonly do: 'flood' }
  /** Injects frames that the app need not act on, and must survive. `seed` picks their bytes. */
  | {
      readonly do: 'junk';
      readonly kind: JunkKind;
      readonly seed: number;
      readonly on?: StagedNicName;
    }
  | ({ readonly do: 'stream'; readonly queue?: number } & ChaosTraffic)
  | ({ readonly do: 'burst'; readonly queue: number } & ChaosTraffic)
  /** Starts forwarding received bursts to this TX queue, and injects frames to be forwarded. */
  | ({ readonly do: 'forward'; readonly queue: number } & ChaosTraffic)
  /** Injects UDP datagrams for a host that echoes them. */
  | ({ readonly do: 'echo' } & ChaosTraffic)
  /** `offload` sends a frame with offloads. `segments` injects TCP segments for RSC to merge. */
  | ({ readonly do: 'offload' | 'segments' } & ChaosSegments)
  | { readonly do: 'sleep'; readonly ms: number }
  /** Makes the application take `ms` to process each packet from now on. */
  | { readonly do: 'consume'; readonly ms: number }
  /** Makes the application retain each burst for `ms` from now on. */
  | { readonly do: 'retain'; readonly ms: number }
  | { readonly do: 'reset' | 'rule'; readonly on?: StagedNicName }
  | { readonly do: 'configure'; readonly settings: Settings }
  | { readonly do: 'fault'; readonly fault: Fault; readonly on?: StagedNicName }
  /** Starts the user's script. */
  | { readonly do: 'script' };

export interface ChaosContext {
  readonly stage: Stage;
  readonly duts: readonly Dut[];
  readonly actions: readonly ChaosAction[];
  /** Adds a note to the run's trace. */
  readonly note: (text: string) => void;
}

/** Whether the driver may reject a call with this error under faults. */
export function isExpectedError(error: unknown): boolean {
  const refusals = ['closed', 'invalid-frame', 'invalid-option', 'unsupported'] as const;
  const adminFailures = ['admin-refused', 'admin-timeout'] as const;
  const deviceFailures = ['device-removed', 'device-reset', 'reset-timeout', 'reset-loop'] as const;
  return hasCode(error, ...refusals, ...adminFailures, ...deviceFailures);
}

export function rethrowUnexpected(error: unknown): void {
  if (!isExpectedError(error)) throw error;
}
