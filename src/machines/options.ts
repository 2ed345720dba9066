// These options have their own file so that the `gvnic` entry's types do not import XState's.
import type { Settings } from '../hw/control/settings.js';

export interface LifecycleOptions {
  /** The settings that the NIC is opened with. */
  readonly settings: Settings;
  readonly retries: number;
  readonly adminTimeoutMs: number;
  readonly resetTimeoutMs: number;
  readonly txTimeoutMs: number;
  readonly watchdogMs: number | undefined;
}

export const defaultOptions: LifecycleOptions = {
  settings: {},
  retries: 5,
  adminTimeoutMs: 2000,
  resetTimeoutMs: 10_000,
  txTimeoutMs: 10_000,
  watchdogMs: undefined,
};
