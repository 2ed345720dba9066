// Helpers that wait for the link to come up, and for the network to answer a frame.
import { filter, firstValueFrom } from 'rxjs';
import type { Nic } from '../../nic/nic.js';
import type { Clock } from '../../util/clock.js';
import { withDeadline } from './deadline.js';
import type { RequestFrame } from './frames.js';

const LINK_MS = 10_000;
const ASK_EVERY_MS = 500;

export async function waitForLink(nic: Nic, clock: Clock): Promise<void> {
  const up = firstValueFrom(nic.link$.pipe(filter(Boolean)));
  await withDeadline(clock, LINK_MS, 'the link did not come up', up);
}

/** Sends a frame without waiting for its completion, and ignores any error. */
export function sendAndForget(nic: Nic, frame: Uint8Array): void {
  void nic.send(frame).catch(() => {});
}

/** Resends the request until a frame answers it. Resolves to undefined after `ms` without one. */
export function sendAndAwait(
  nic: Nic,
  clock: Clock,
  request: RequestFrame,
  ms: number,
): Promise<Uint8Array | undefined> {
  let timer: unknown;
  return new Promise((resolve, reject) => {
    const answers = nic.packets$.pipe(filter(({ data }) => request.isAnswer(data))).subscribe({
      next({ data }) {
        resolve(data);
        answers.unsubscribe();
      },
      error: reject,
      complete: () => resolve(undefined),
    });
    const sendUntilTimeout = (msLeft: number): void => {
      if (answers.closed) return;
      if (msLeft <= 0) {
        answers.unsubscribe();
        return resolve(undefined);
      }
      sendAndForget(nic, request.frame);
      timer = clock.setTimeout(() => sendUntilTimeout(msLeft - ASK_EVERY_MS), ASK_EVERY_MS);
    };
    answers.add(() => clock.clearTimeout(timer));
    sendUntilTimeout(ms);
  });
}
