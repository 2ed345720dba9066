// What an application can ask of a running device. The lifecycle machine serves one at a time.
import type { FlowRule, PlacedFlowRule } from '../hw/admin/flow-rules.js';
import type { Settings } from '../hw/settings.js';

/** What the application has asked for and was granted. Every bring-up puts it back. */
export interface DesiredConfig {
  readonly settings: Settings;
  /** In order of id. */
  readonly rules: readonly PlacedFlowRule[];
}

export type Request =
  | { readonly kind: 'configure'; readonly changes: Settings }
  | { readonly kind: 'addFlowRule'; readonly rule: FlowRule }
  | { readonly kind: 'deleteFlowRule'; readonly id: number }
  | { readonly kind: 'linkSpeed' };

/** What serving a request came to. Nothing counts until the machine has taken this in. */
export interface Outcome {
  readonly config: DesiredConfig;
  /** The config takes new queues, and stands only if the device starts with it. */
  readonly needsRestart?: boolean;
  readonly result?: number;
}

/** Requests are answered in the order in which they were made. */
export type Answer =
  | { readonly type: 'answer'; readonly result?: number | undefined }
  | { readonly type: 'answer'; readonly error: Error };
