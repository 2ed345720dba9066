/** What a source has done so far. It is kept up to date, since a failure may end it at any time. */
export class Tally {
  /** Packets given to the destination, and their bytes. */
  taken = 0;
  bytes = 0;
  filtered = 0;
  dropped: Record<string, number> = {};
  detail: Record<string, unknown> = {};
  seconds = 0;
}
