/**
 * What one queue pair has in hand. The streams keep it current, and a worker's lies in shared
 * memory, so that the main thread can account for a thread that was killed between two statements.
 */
export class PairProgress {
  /** The RX completions that were read from the current ring. */
  completions = 0;
  /** The frames that were ever given to the device, and the frames that wait for it now. */
  postedFrames = 0;
  waitingFrames = 0;
}
