import type { ByteRange } from '../util/bytes.js';
import { checkChoice, checkKeys } from '../util/checks.js';
import { ETHERNET_HEADER } from '../packet/ethernet.js';
import { CaptureDecoder, truncatedHeaderError } from './formats/decoder.js';
import { LINK_ETHERNET, missingBytes, toEthernet } from './formats/links.js';
import { MAX_ORIGINAL_LENGTH, type CaptureFormat, type CaptureRecord } from './formats/record.js';
import { fromIterable } from '../streams/from-iterable.js';
import { interruptible, withInterop } from '../streams/interop.js';
import { ByteStream } from './byte-stream.js';
import { ioError } from '../util/io-error.js';
import { fileSource, streamSource } from './sources.js';

/** An Ethernet frame from a capture, with its timestamp. A NIC can send this object directly. */
export interface CapturedFrame {
  /**
   * The frame's bytes, without the frame check sequence (FCS) if the capture declares one. You may
   * keep this array, but other frames share its `buffer`.
   */
  readonly data: Uint8Array;
  /** Whole seconds since 1970, or 0 if the capture kept no time. */
  readonly seconds: number;
  /** The nanoseconds after `seconds`, from 0 to 999,999,999. */
  readonly nanoseconds: number;
  /** The length that `data` would have had. Present only if the snap length cut the frame. */
  readonly originalLength?: number | undefined;
}

/** Counts of the packets that the reader skipped, by reason. */
export interface CaptureSkips {
  /**
   * Packets cut by the snap length. With `snapped: 'keep'`, this counts only packets cut inside a
   * link header that must be converted to Ethernet.
   */
  snapped: number;
  /** Packets whose link type, or whose protocol on that link, cannot be converted to Ethernet. */
  foreignLink: number;
  /** Packets shorter than their link-layer header. */
  tooShort: number;
}

/** The options of `openCapture`. */
export interface OpenCaptureOptions {
  /** The capture's name in error messages. Default: its path, or "the stream". */
  readonly name?: string | undefined;
  /**
   * Aborting this signal fails the read with the code `aborted`, even on an idle pipe.
   * Default: none.
   */
  readonly signal?: AbortSignal | undefined;
  /**
   * Whether to skip or keep packets that the snap length cut short. Such packets cannot be sent.
   * Default: `skip`.
   */
  readonly snapped?: 'skip' | 'keep' | undefined;
}

/**
 * An open capture, whose frames you can read once with `for await`. The reader closes itself when
 * the loop ends for any reason.
 */
export interface CaptureReader extends AsyncIterable<CapturedFrame> {
  /** The capture's file format. */
  readonly format: CaptureFormat;
  /** The number of packets skipped so far, by reason. */
  readonly skipped: Readonly<CaptureSkips>;
  /** The number of frames so far that were converted to Ethernet from another link type. */
  readonly converted: number;
  /** Whether the capture file is truncated. Valid only once the reader has reached the end. */
  readonly truncated: boolean;
  /** The bytes read so far, before decompression. Compare with `size` to show progress. */
  readonly bytesRead: number;
  /** The file's size in bytes, before decompression. Undefined unless it is a regular file. */
  readonly size: number | undefined;
  /** Stops reading, and closes the source. Call this if you do not loop over the reader. */
  close(): Promise<void>;
}

/**
 * Opens a pcap or pcapng capture, gzipped or not, from a path or a stream of bytes. Resolves with a
 * reader once the capture's header has been read.
 *
 * Rejects with `io` if the source cannot be read, `bad-capture` if it is not a capture, and
 * `aborted` if `signal` aborts. A loop over the reader can throw the same errors.
 *
 * @example
 * await nic.sendAll(await openCapture('trace.pcap'), { invalid: 'drop' });
 */
export async function openCapture(
  from: string | AsyncIterable<Uint8Array>,
  options: OpenCaptureOptions = {},
): Promise<CaptureReader> {
  checkKeys('openCapture', options, ['name', 'signal', 'snapped']);
  const keepSnapped =
    checkChoice('snapped', options.snapped ?? 'skip', ['skip', 'keep']) === 'keep';
  const name = options.name ?? (typeof from === 'string' ? from : 'the stream');
  const source =
    typeof from === 'string'
      ? await fileSource(from).catch((error: unknown) => {
          throw ioError('read', name, error);
        })
      : streamSource(from);
  const bytes = new ByteStream(source, name, options.signal);
  const decoder = new CaptureDecoder(name);
  try {
    let first: CaptureRecord | undefined;
    while (decoder.format === undefined) {
      const chunk = await bytes.read();
      if (chunk === undefined)
        throw bytes.gzipTruncated ? truncatedHeaderError(name) : decoder.missingHeaderError();
      decoder.push(chunk);
      first = decoder.next();
    }
    return new FrameReader(bytes, decoder, first, source.size, keepSnapped);
  } catch (error) {
    await bytes.close();
    throw error;
  }
}

/** Reads frames synchronously from a buffered chunk, which avoids a promise for each frame. */
export interface FramePull {
  /** Returns the next buffered frame, or undefined if `refill` is needed. */
  next(): CapturedFrame | undefined;
  /** Reads the next chunk into the buffer. Resolves with false at the end of the capture. */
  refill(): Promise<boolean>;
}

/** Reads buffered frames where they lie, which avoids an object and a view for each frame. */
export interface RangePull {
  /**
   * Returns the next buffered packet without taking it, if the capture has it as a whole Ethernet
   * frame. Any other packet must be read with `FramePull.next`. The range is valid until `take`.
   */
  peek(): ByteRange | undefined;
  /** Takes the frame that `peek` returned. */
  take(): void;
}

/** Use this instead of iterating a reader from `openCapture`. You must then close the reader. */
export function asFramePull(reader: CaptureReader): FramePull & RangePull {
  return reader as FrameReader;
}

class FrameReader implements CaptureReader, FramePull, RangePull {
  readonly format: CaptureFormat;
  readonly size: number | undefined;
  readonly skipped: CaptureSkips = { snapped: 0, foreignLink: 0, tooShort: 0 };
  converted = 0;
  truncated = false;

  readonly #bytes: ByteStream;
  readonly #decoder: CaptureDecoder;
  /** A packet that was decoded by `peek` or along with the file header, and is not yet taken. */
  #peeked: CaptureRecord | undefined;
  readonly #keepSnapped: boolean;
  readonly #frames: AsyncGenerator<CapturedFrame, void>;
  /** Whether the consumer has left its `for await` loop, perhaps while a read was pending. */
  #loopExited = false;

  constructor(
    bytes: ByteStream,
    decoder: CaptureDecoder,
    first: CaptureRecord | undefined,
    size: number | undefined,
    keepSnapped: boolean,
  ) {
    this.#keepSnapped = keepSnapped;
    this.format = decoder.format!;
    this.size = size;
    this.#bytes = bytes;
    this.#decoder = decoder;
    this.#peeked = first;
    this.#frames = interruptible(this.#read(), () => {
      this.#loopExited = true;
      void this.close();
    });
    withInterop(this, () => fromIterable(this));
  }

  get bytesRead(): number {
    return this.#bytes.bytesRead;
  }

  [Symbol.asyncIterator](): AsyncIterator<CapturedFrame> {
    return this.#frames;
  }

  close(): Promise<void> {
    return this.#bytes.close();
  }

  next(): CapturedFrame | undefined {
    let record = this.#peeked ?? this.#decoder.next();
    this.#peeked = undefined;
    for (; record !== undefined; record = this.#decoder.next()) {
      const frame = this.#frameOf(record);
      if (frame) return frame;
    }
    return undefined;
  }

  peek(): ByteRange | undefined {
    const record = (this.#peeked ??= this.#decoder.next());
    if (record?.linkType !== LINK_ETHERNET) return undefined;
    const isWhole = record.length >= ETHERNET_HEADER && record.length >= record.originalLength;
    return isWhole ? record : undefined;
  }

  take(): void {
    this.#peeked = undefined;
  }

  async refill(): Promise<boolean> {
    const chunk = await this.#bytes.read();
    if (chunk !== undefined) this.#decoder.push(chunk);
    else this.truncated = this.#decoder.midRecord || this.#bytes.gzipTruncated;
    return chunk !== undefined;
  }

  async *#read(): AsyncGenerator<CapturedFrame, void> {
    try {
      do for (let frame = this.next(); frame; frame = this.next()) yield frame;
      while (await this.refill());
    } catch (error) {
      if (!this.#loopExited) throw error;
    } finally {
      await this.close();
    }
  }

  #frameOf(record: CaptureRecord): CapturedFrame | undefined {
    const { linkType, seconds, nanoseconds } = record;
    const stored = this.#decoder.bytesOf(record);
    const frame = toEthernet(linkType, stored);
    const missing = missingBytes(frame, record);
    const kept = missing > 0 && this.#keepSnapped;
    // Keep a snapped Ethernet frame even if its header is cut: another capture can still store it.
    const data = kept && linkType === LINK_ETHERNET ? stored : frame;
    // Count `foreignLink` before `snapped`, since a longer snap length would not have helped.
    if (data === 'foreignLink') this.skipped.foreignLink++;
    else if (missing > 0 && (!kept || data === 'tooShort')) this.skipped.snapped++;
    else if (data === 'tooShort') this.skipped.tooShort++;
    else {
      if (linkType !== LINK_ETHERNET) this.converted++;
      if (!kept) return { data, seconds, nanoseconds };
      const originalLength = Math.min(data.length + missing, MAX_ORIGINAL_LENGTH);
      return { data, seconds, nanoseconds, originalLength };
    }
    return undefined;
  }
}
