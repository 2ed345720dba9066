// Lets the code that takes a NIC recognise a worker's part of one.

/** The symbol is registered, so that a copy of gvnic inside a bundled worker module finds it too. */
export const WORKER_LINK: unique symbol = Symbol.for('gvnic.workerLink');

export interface WorkerLink {
  /**
   * Has the main thread open or find the host with these options. Returns a `Channel` to it. A
   * worker that is still loading gets no packets until `connected` has resolved.
   */
  connectHost(options: object, connected: Promise<void>): unknown;
}

export function workerLinkOf(nic: unknown): WorkerLink | undefined {
  return (Object(nic) as { [WORKER_LINK]?: WorkerLink })[WORKER_LINK];
}
