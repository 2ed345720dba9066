import { createGunzip } from 'node:zlib';
import { io } from '../util/environment.js';
import { Wakeup } from '../util/wakeup.js';
import { badCapture } from './formats/record.js';

/** Writes to zlib are small, as older Node inflates a whole write however slowly we read. */
const INPUT_BYTES = 32 * 1024;
const OUTPUT_BYTES = 128 * 1024;

/**
 * Inflates consecutive gzip members, and returns whether the last one was truncated. We write to
 * zlib and drain it in turn, because a Node pipeline would lose the last bytes of a truncated file.
 */
export async function* gunzip(
  chunks: AsyncIterable<Uint8Array>,
  name: string,
): AsyncGenerator<Uint8Array, 'whole' | 'truncated'> {
  const zlib = createGunzip({ chunkSize: OUTPUT_BYTES });
  let failure: NodeJS.ErrnoException | undefined;
  const wakeup = new Wakeup();
  zlib.on('readable', wakeup.wake);
  zlib.on('end', wakeup.wake);
  zlib.on('error', (error) => {
    failure = error;
    wakeup.wake();
  });

  /** Writes `input` to zlib, or ends zlib if `input` is undefined, and yields all the output. */
  async function* inflate(input: Uint8Array | undefined): AsyncGenerator<Uint8Array> {
    let consumed = false;
    if (input === undefined) zlib.end();
    else {
      zlib.write(input, () => {
        consumed = true;
        wakeup.wake();
      });
    }
    const nextOutput = async (): Promise<Uint8Array | null> => {
      for (;;) {
        // Read fixed-size chunks, so that the number of chunks does not depend on timing.
        const whole = zlib.read(OUTPUT_BYTES) as Uint8Array | null;
        if (whole !== null) return whole;
        if (consumed || failure || zlib.readableEnded) return zlib.read() as Uint8Array | null;
        await wakeup.wait();
      }
    };
    for (let output = await io(nextOutput); output; output = await io(nextOutput)) yield output;
  }
  // zlib can end before its input does, if zero padding follows the last gzip member.
  const running = (): boolean => failure === undefined && !zlib.readableEnded;

  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length && running(); at += INPUT_BYTES) {
        yield* inflate(chunk.subarray(at, at + INPUT_BYTES));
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
