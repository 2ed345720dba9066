// What a seed can do.
import { hasCode } from '../../../util/errors.js';
import type { Settings } from '../../../hw/control/settings.js';
import type { Fault } from '../../../model/faults.js';
import type { Dut, StagedNicName } from '../dut.js';
import type { Stage } from '../stage.js';

export interface ChaosTraffic {
  readonly count: number;
  readonly length: number;
}

/** `length` bytes of payload, cut at `mss`. With 0 it is not cut, and only gets its checksums. */
export interface ChaosSegments {
  readonly protocol: 'tcp' | 'udp';
  readonly ip: 4 | 6;
  readonly vlan: boolean;
  readonly length: number;
  readonly mss: number;
}

export type ChaosAction =
  | ({ readonly do: 'send' | 'inject' | 'arrive' } & ChaosTraffic)
  | ({ readonly do: 'stream'; readonly queue?: number } & ChaosTraffic)
  | ({ readonly do: 'burst'; readonly queue: number } & ChaosTraffic)
  /** From now on bursts are forwarded to this queue, starting with these frames. */
  | ({ readonly do: 'forward'; readonly queue: number } & ChaosTraffic)
  /** Datagrams arrive for a host that echoes them. */
  | ({ readonly do: 'echo' } & ChaosTraffic)
  /** Sent with offloads, or arriving one by one for RSC to merge. */
  | ({ readonly do: 'offload' | 'segments' } & ChaosSegments)
  | { readonly do: 'sleep'; readonly ms: number }
  /** From now on, the application takes this long over each packet. */
  | { readonly do: 'consume'; readonly ms: number }
  /** From now on, it keeps each burst for this long. */
  | { readonly do: 'retain'; readonly ms: number }
  | { readonly do: 'reset' | 'rule'; readonly on?: StagedNicName }
  | { readonly do: 'configure'; readonly settings: Settings }
  | { readonly do: 'fault'; readonly fault: Fault; readonly on?: StagedNicName }
  /** The user's script starts. */
  | { readonly do: 'script' };

export interface Performance {
  readonly stage: Stage;
  readonly duts: readonly Dut[];
  readonly actions: readonly ChaosAction[];
  /** For the trace. */
  readonly note: (text: string) => void;
}

/** Under faults a call may be refused, but only with one of the driver's own errors. */
export function excuse(error: unknown): void {
  const refusals = ['closed', 'invalid-frame', 'invalid-option', 'unsupported'] as const;
  const failures = [
    'admin-refused',
    'admin-timeout',
    'device-removed',
    'device-reset',
    'reset-timeout',
    'reset-loop',
  ] as const;
  if (!hasCode(error, ...refusals, ...failures)) throw error;
}
