// Waiting for the link, and for the network's answer to a frame.
import { filter, firstValueFrom } from 'rxjs';
import type { Nic } from '../../nic/nic.js';
import type { Clock } from '../../util/clock.js';
import { within } from './deadline.js';
import type { Question } from './frames.js';

const LINK_MS = 10_000;
const ASK_EVERY_MS = 500;

export async function linkUp(nic: Nic, clock: Clock): Promise<void> {
  const up = firstValueFrom(nic.link$.pipe(filter(Boolean)));
  await within(clock, LINK_MS, 'the link did not come up', up);
}

/** For a frame whose fate does not matter, or shows in another way. */
export function post(nic: Nic, frame: Uint8Array): void {
  void nic.send(frame).catch(() => {});
}

/** Asks until it has an answer. Returns nothing if `ms` pass without one. */
export function ask(
  nic: Nic,
  clock: Clock,
  question: Question,
  ms: number,
): Promise<Uint8Array | undefined> {
  let timer: unknown;
  return new Promise((resolve, reject) => {
    const answers = nic.packets$.pipe(filter(({ data }) => question.isAnswer(data))).subscribe({
      next({ data }) {
        resolve(data);
        answers.unsubscribe();
      },
      error: reject,
      complete: () => resolve(undefined),
    });
    const again = (left: number): void => {
      if (answers.closed) return;
      if (left <= 0) {
        answers.unsubscribe();
        return resolve(undefined);
      }
      post(nic, question.frame);
      timer = clock.setTimeout(() => again(left - ASK_EVERY_MS), ASK_EVERY_MS);
    };
    answers.add(() => clock.clearTimeout(timer));
    again(ms);
  });
}
