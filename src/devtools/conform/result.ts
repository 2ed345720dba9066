// What a run reports. `gvnic conform --json` prints these objects as they are.
import type { DeviceSnapshot } from '../../model/activity.js';
import type { ModelStats } from '../../model/core.js';
import type { Quirk } from '../../model/quirks.js';
import type { Violation, Warning } from '../../model/violation.js';
import type { Protocol } from './probes.js';

export type Verdict = 'pass' | 'fail' | 'unsupported';

/** What one boot showed, taken before its guest was ended. */
export interface Evidence {
  readonly seconds: number;
  readonly quirks: readonly Quirk[];
  /** The probes that the network sent, including those during the boot and during each fault. */
  readonly sent: number;
  readonly answered: number;
  readonly protocols: readonly Protocol[];
  /** The largest IP packet that came back whole, in the cases that look for it. */
  readonly mtu?: number | undefined;
  readonly stats: ModelStats;
  readonly violations: readonly Violation[];
  readonly warnings: readonly Warning[];
  readonly device: DeviceSnapshot;
}

export interface CaseResult {
  readonly name: string;
  readonly verdict: Verdict;
  /** Why the case got its verdict, in sentences. */
  readonly reason: string;
  /** Absent if the case was not booted, because its format's `start` case had decided it. */
  readonly evidence?: Evidence | undefined;
  /** The paths of the device's trace and of the command's output. Only a failure has them. */
  readonly trace?: string | undefined;
  readonly log?: string | undefined;
}

export interface ConformReport {
  /** True if the run finished, no case failed, and the guest answered at least one probe. */
  readonly passed: boolean;
  /** Why the run did not pass. */
  readonly failure?: string | undefined;
  readonly counts: Readonly<Record<Verdict, number>>;
  readonly boots: number;
  readonly cases: readonly CaseResult[];
}

/** Ends a boot with the verdict `fail`. Its message is the reason. */
export class CheckFailure extends Error {}
