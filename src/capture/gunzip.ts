import { createGunzip } from 'node:zlib';
import { io } from '../util/environment.js';
import { badCapture } from './formats/record.js';

/** Small, since older versions of Node inflate all of one write however slowly it is read. */
const FEED_BYTES = 32 * 1024;
const OUTPUT_BYTES = 128 * 1024;

/**
 * Inflates gzip members one after another, and returns whether the last was cut off. A Node
 * pipeline would throw away the last bytes before a cut, so zlib is fed and drained in turn.
 */
export async function* gunzip(
  chunks: AsyncIterable<Uint8Array>,
  name: string,
): AsyncGenerator<Uint8Array, 'whole' | 'truncated'> {
  const zlib = createGunzip({ chunkSize: OUTPUT_BYTES });
  let failure: NodeJS.ErrnoException | undefined;
  let wake: (() => void) | undefined;
  zlib.on('readable', () => wake?.());
  zlib.on('end', () => wake?.());
  zlib.on('error', (error) => {
    failure = error;
    wake?.();
  });

  /** Yields all that comes of `input`, or of the end of the input. */
  async function* inflate(input: Uint8Array | undefined): AsyncGenerator<Uint8Array> {
    let consumed = false;
    if (input === undefined) zlib.end();
    else {
      zlib.write(input, () => {
        consumed = true;
        wake?.();
      });
    }
    const nextOutput = async (): Promise<Uint8Array | null> => {
      for (;;) {
        // In pieces of one size, so that their number does not depend on timing.
        const whole = zlib.read(OUTPUT_BYTES) as Uint8Array | null;
        if (whole !== null) return whole;
        if (consumed || failure || zlib.readableEnded) return zlib.read() as Uint8Array | null;
        await new Promise<void>((resolve) => (wake = resolve));
      }
    };
    for (let output = await io(nextOutput); output; output = await io(nextOutput)) yield output;
  }
  // zlib ends early at zero padding after the last member.
  const running = (): boolean => failure === undefined && !zlib.readableEnded;

  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length && running(); at += FEED_BYTES) {
        yield* inflate(chunk.subarray(at, at + FEED_BYTES));
      }
      if (!running()) break;
    }
    if (running()) yield* inflate(undefined);
  } finally {
    zlib.destroy();
  }
  if (failure === undefined) return 'whole';
  if (failure.code === 'Z_BUF_ERROR') return 'truncated';
  throw badCapture(
    name,
    `is damaged: its gzip data is corrupt (${failure.message}). Copy or download it again.`,
    failure,
  );
}
