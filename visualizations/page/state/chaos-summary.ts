// Sums up a chaos run from its notes: the devices, each action, and whether each fault struck.
import type { ChaosPlanNote, NoteRecord } from '../../../src/devtools/trace/records.js';
import { formatTime } from '../format.js';

export interface ChaosSummary extends Omit<ChaosPlanNote, 'actions'> {
  readonly actions: readonly ActionSummary[];
  /** Undefined until the run has ended. */
  readonly verdict: { readonly passed: boolean; readonly text: string } | undefined;
}

export interface ActionSummary {
  readonly number: number;
  readonly text: string;
  /** The index of the record at which the action began. Undefined if it has not begun. */
  readonly recordIndex: number | undefined;
  readonly hasStruck: boolean;
  /** Says whether the action's fault struck. It is empty for other actions. */
  readonly outcome: string;
}

export class ChaosTracker {
  #plan: ChaosPlanNote | undefined;
  #verdict: ChaosSummary['verdict'];
  readonly #beganAtIndex = new Map<number, number>();
  readonly #struckAt = new Map<number, number>();

  push({ at, text, plan, began, struck, passed }: NoteRecord, recordIndex: number): void {
    if (plan) {
      [this.#plan, this.#verdict] = [plan, undefined];
      this.#beganAtIndex.clear();
      this.#struckAt.clear();
    }
    if (began !== undefined) this.#beganAtIndex.set(began, recordIndex);
    if (struck !== undefined) this.#struckAt.set(struck, at);
    if (passed !== undefined) this.#verdict = { passed, text };
  }

  summary(origin: number): ChaosSummary | undefined {
    const [plan, verdict] = [this.#plan, this.#verdict];
    if (plan === undefined) return undefined;
    const actions = plan.actions.map(({ number, text, isFault }) => {
      const [recordIndex, struckAt] = [this.#beganAtIndex.get(number), this.#struckAt.get(number)];
      const notStruck = verdict
        ? 'never struck'
        : recordIndex === undefined
          ? ''
          : 'not struck yet';
      const strike =
        struckAt === undefined ? notStruck : `struck at ${formatTime(struckAt - origin)}`;
      return {
        number,
        text,
        recordIndex,
        hasStruck: struckAt !== undefined,
        outcome: isFault ? strike : '',
      };
    });
    return { seed: plan.seed, devices: plan.devices, actions, verdict };
  }
}
