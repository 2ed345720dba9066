// `gvnic serve --capture`: records what crosses the wire.
import { lastValueFrom, type Observable } from 'rxjs';
import { createCapture } from '../../../entries/capture.js';
import { mapAsync } from '../../../entries/gvnic.js';
import { pathOrStdout } from '../../shared/standard-streams.js';

export interface WireCapture {
  missed: number;
  finished: Promise<void>;
}

/** A wire cannot wait for a disk, so overflow is dropped and counted. */
export async function captureWire(
  frames$: Observable<Uint8Array>,
  path: string,
  onFailure: () => void,
): Promise<WireCapture> {
  const writer = await createCapture(pathOrStdout(path), { live: true });
  const written$ = frames$.pipe(
    mapAsync((data) => writer.write({ data }), {
      overflow: 'drop-newest',
      limit: 16_384,
      onDrop: () => recording.missed++,
    }),
  );
  const finished = lastValueFrom(written$, { defaultValue: undefined }).finally(() =>
    writer.close(),
  );
  finished.catch(onFailure);
  const recording: WireCapture = { missed: 0, finished };
  return recording;
}
