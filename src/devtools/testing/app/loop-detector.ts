import { GvnicError } from '../../../util/errors.js';
import type { Dut } from '../dut.js';

/** A loop is reported once this many of the app's own frames come back with no time passing. */
const MAX_LOOPED_FRAMES = 100_000;

/** Detects a forwarding loop, which would freeze virtual time, and takes the link down. */
export class LoopDetector {
  error: Error | undefined;
  /** Resolves when a loop has been detected. */
  readonly found: Promise<void>;

  constructor(duts: readonly Dut[], now: () => number) {
    const sent = new Set<string>();
    let instant = { at: 0, frames: 0 };
    this.found = new Promise((resolve) => {
      const count = (): void => {
        if (now() !== instant.at) instant = { at: now(), frames: 0 };
        if (++instant.frames !== MAX_LOOPED_FRAMES) return;
        this.error = new GvnicError(
          'hung',
          `${MAX_LOOPED_FRAMES} of the app's own frames came back to it with no time passing. If it ` +
            "sends what it receives, they go round on a loopback: give model: { wire: 'none' }. " +
            'If it means to send that many, have it sleep(1) now and then.',
        );
        for (const { core } of duts) queueMicrotask(() => core.fault({ type: 'link-down' }));
        resolve();
      };
      for (const { log } of duts) {
        log.appSent$.subscribe(({ hash }) => sent.add(hash));
        log.appReceived$.subscribe(({ hash }) => sent.has(hash) && count());
      }
    });
  }
}
