import { GvnicError } from '../../../util/errors.js';
import type { Dut } from '../dut.js';

/** Of the app's own frames that come back to it with no time passing. */
const RUNAWAY_FRAMES = 100_000;

/** Finds frames that go round for ever, which would keep time from passing, and cuts the link. */
export class Runaway {
  error: Error | undefined;
  /** Resolves when it has. */
  readonly found: Promise<void>;

  constructor(duts: readonly Dut[], now: () => number) {
    const sent = new Set<string>();
    let instant = { at: 0, frames: 0 };
    this.found = new Promise((resolve) => {
      const count = (): void => {
        if (now() !== instant.at) instant = { at: now(), frames: 0 };
        if (++instant.frames !== RUNAWAY_FRAMES) return;
        this.error = new GvnicError(
          'hung',
          `${RUNAWAY_FRAMES} of the app's own frames came back to it with no time passing. If it ` +
            "sends what it receives, they go round on a loopback: give model: { wire: 'none' }. " +
            'If it means to send that many, have it sleep(1) now and then.',
        );
        for (const { core } of duts) queueMicrotask(() => core.fault({ type: 'link-down' }));
        resolve();
      };
      for (const { ledger } of duts) {
        ledger.appSent$.subscribe(({ print }) => sent.add(print));
        ledger.appReceived$.subscribe(({ print }) => sent.has(print) && count());
      }
    });
  }
}
