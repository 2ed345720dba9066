import { hasCode } from '../base/errors.js';
import type { PlacedFlowRule } from '../hw/flow-rules.js';
import type { Settings } from '../hw/settings.js';

/** What the application has asked for, and every bring-up puts back. */
export class Wishes {
  settings: Settings;
  /** In order of id. */
  rules: readonly PlacedFlowRule[] = [];
  #trial: { readonly before: Settings; refusal?: unknown } | undefined;

  constructor(settings: Settings) {
    this.settings = settings;
  }

  get onTrial(): boolean {
    return this.#trial !== undefined;
  }

  /** Restarts on new settings. If the device refuses them, it comes up on the old, and this rejects. */
  async attempt(settings: Settings, restart: () => Promise<void>): Promise<void> {
    const trial: { before: Settings; refusal?: unknown } = { before: this.settings };
    this.#trial = trial;
    this.settings = settings;
    try {
      await restart();
    } finally {
      this.#trial = undefined;
    }
    if (trial.refusal) throw trial.refusal;
  }

  onStepFailed(error: unknown): void {
    if (
      this.#trial === undefined ||
      !hasCode(error, 'admin-refused', 'admin-timeout', 'out-of-memory')
    )
      return;
    this.#trial.refusal ??= error;
    this.settings = this.#trial.before;
  }
}
