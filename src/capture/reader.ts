import { checkChoice, checkKeys } from '../util/checks.js';
import { CaptureDecoder, cutInHeader } from './formats/decoder.js';
import { LINK_ETHERNET, missingFrom, toEthernet } from './formats/links.js';
import { MAX_ORIGINAL_LENGTH, type CaptureFormat, type CaptureRecord } from './formats/record.js';
import { fromIterable } from '../streams/from-iterable.js';
import { interruptible, withInterop } from '../streams/interop.js';
import { ByteStream } from './byte-stream.js';
import { ioError } from '../util/io-error.js';
import { fileSource, streamSource } from './sources.js';

/** An Ethernet frame from a capture, with its time. It can be sent as it is. */
export interface CapturedFrame {
  /** A frame, less any declared FCS, that the caller may keep. It shares its `buffer` with its neighbours. */
  readonly data: Uint8Array;
  /** Whole seconds since 1970, or 0 if the capture kept no time. */
  readonly seconds: number;
  readonly nanoseconds: number;
  /** Only on a frame that was cut short: the length that `data` would have had. */
  readonly originalLength?: number | undefined;
}

/** Packets that gave no frame, by reason. */
export interface CaptureSkips {
  /** Cut by the snap length. With `snapped: 'keep'`, only those cut inside a header that is converted. */
  snapped: number;
  /** Of a link type, or a protocol within one, that Ethernet cannot carry. */
  foreignLink: number;
  /** Shorter than their link-layer header. */
  tooShort: number;
}

/** For `openCapture`. */
export interface OpenCaptureOptions {
  /** What errors call the capture. Default: its path, or "the stream". */
  readonly name?: string | undefined;
  /** Makes reading fail with the code `aborted`, even while it waits for an idle pipe. */
  readonly signal?: AbortSignal | undefined;
  /** What becomes of packets that the snap length cut. Default: `skip`, as they cannot be sent. */
  readonly snapped?: 'skip' | 'keep' | undefined;
}

/** One pass over a capture. It closes itself when the loop over it ends, in whatever way. */
export interface CaptureReader extends AsyncIterable<CapturedFrame> {
  readonly format: CaptureFormat;
  readonly skipped: Readonly<CaptureSkips>;
  /** Frames so far that came from another link type. */
  readonly converted: number;
  /** Whether the capture turned out to be cut off. Known at its end. */
  readonly truncated: boolean;
  /** For progress, along with `size`. Both count compressed bytes. */
  readonly bytesRead: number;
  /** Known for regular files. */
  readonly size: number | undefined;
  close(): Promise<void>;
}

/**
 * Opens a pcap or pcapng capture, gzipped or not, and resolves once its header has been read.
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
      if (chunk === undefined) throw bytes.gzipTruncated ? cutInHeader(name) : decoder.noHeader();
      decoder.push(chunk);
      first = decoder.next();
    }
    return new Reader({
      bytes,
      decoder,
      first,
      format: decoder.format,
      size: source.size,
      keepSnapped,
    });
  } catch (error) {
    await bytes.close();
    throw error;
  }
}

/** Frames a chunk at a time, with no promise for each. */
export interface FramePull {
  /** The next frame that has been read already, if there is one. */
  next(): CapturedFrame | undefined;
  /** Reads on. Resolves with false at the end. */
  refill(): Promise<boolean>;
}

/** For a reader that `openCapture` gave, in place of iterating. The caller closes it. */
export function pullFrom(reader: CaptureReader): FramePull {
  return reader as Reader;
}

interface Opened {
  readonly bytes: ByteStream;
  readonly decoder: CaptureDecoder;
  /** The packet that came along with the header, if one did. */
  readonly first: CaptureRecord | undefined;
  readonly format: CaptureFormat;
  readonly size: number | undefined;
  readonly keepSnapped: boolean;
}

class Reader implements CaptureReader, FramePull {
  readonly format: CaptureFormat;
  readonly size: number | undefined;
  readonly skipped: CaptureSkips = { snapped: 0, foreignLink: 0, tooShort: 0 };
  converted = 0;
  truncated = false;

  readonly #bytes: ByteStream;
  readonly #decoder: CaptureDecoder;
  #first: CaptureRecord | undefined;
  readonly #keepSnapped: boolean;
  readonly #frames: AsyncGenerator<CapturedFrame, void>;
  /** The loop was left, perhaps in the middle of a read. */
  #left = false;

  constructor({ bytes, decoder, first, format, size, keepSnapped }: Opened) {
    this.#keepSnapped = keepSnapped;
    this.format = format;
    this.size = size;
    this.#bytes = bytes;
    this.#decoder = decoder;
    this.#first = first;
    this.#frames = interruptible(this.#read(), () => {
      this.#left = true;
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
    let record = this.#first ?? this.#decoder.next();
    this.#first = undefined;
    for (; record !== undefined; record = this.#decoder.next()) {
      const frame = this.#frameOf(record);
      if (frame) return frame;
    }
    return undefined;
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
      if (!this.#left) throw error;
    } finally {
      await this.close();
    }
  }

  #frameOf(record: CaptureRecord): CapturedFrame | undefined {
    const { linkType, seconds, nanoseconds } = record;
    const frame = toEthernet(linkType, record.data);
    const missing = missingFrom(frame, record);
    const kept = missing > 0 && this.#keepSnapped;
    // Even a part of an Ethernet header can be copied to another capture.
    const data = kept && linkType === LINK_ETHERNET ? record.data : frame;
    // Foreign comes first, since a longer snap length would not have helped.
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
