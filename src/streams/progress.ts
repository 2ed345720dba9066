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
  /** The frames that `sendAll` calls have taken, and not yet handed to a TX queue. */
  framesInSendAll = 0;
  /** The frames that the main thread has handed to the worker to send, and those that it has taken. */
  relayedFrames = 0;
  relayedFramesTaken = 0;
  /** The packets that count as delivered, but that still wait in a consumer's queue. */
  waitingPackets = 0;
  waitingBytes = 0;
}
