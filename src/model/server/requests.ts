import { readlinkSync } from 'node:fs';
import { toLittleEndian } from '../../util/bytes.js';
import { signalEventFd } from '../../platform/os/event-fd.js';
import { close } from '../../platform/os/libc.js';
import { configSpace } from '../../protocol/pci.js';
import type { Fields, Struct, Values } from '../../protocol/struct.js';
import {
  accessFlag,
  deviceFlag,
  deviceInfo,
  IRQ_INFO_EVENTFD,
  irqInfo,
  irqSet,
  irqSetFlag,
  regionInfo,
  vfio,
} from '../../platform/layouts/vfio.js';
import {
  dmaMap,
  dmaUnmap,
  encodeVersion,
  MULTI_WRITE_BYTES,
  regionAccess,
  UNMAP_ALL,
  version,
  writeMulti,
  type UserCommand,
} from '../../platform/layouts/vfio-user.js';
import { BAR_COUNT } from '../config-space.js';
import type { ModelCore } from '../core.js';
import { limits } from '../options.js';
import { ClientMemory, MAX_MAPPINGS } from './client-memory.js';
import { expectValid, RequestError } from './errors.js';

/** The most data in one region access, which is the size of the largest region. */
export const MAX_DATA = limits.barSize;
const MAX_FDS = 16;
const MINOR_VERSION = 1;
/** Accesses are cut into the words that a PCI bus would carry. */
const WORD = 4;

function expectBytes(body: Uint8Array, size: number): void {
  if (body.length < size)
    throw new RequestError('EINVAL', `the body has ${body.length} bytes of ${size}`);
}

function decode<F extends Fields>(struct: Struct<F>, body: Uint8Array): Values<F> {
  expectBytes(body, struct.size);
  return struct.decode(body);
}

/** Reads a little-endian number without allocating, because region writes come in floods. */
function readUintLE(bytes: Uint8Array, at: number, width: number): number {
  let value = 0;
  for (let index = width - 1; index >= 0; index--) value = value * 256 + bytes[at + index]!;
  return value;
}

/** The names of the capabilities in a version message's JSON, which is optional. */
function proposedCapabilities(json: Uint8Array): string[] {
  const text = new TextDecoder().decode(json).split('\0')[0] || '{}';
  try {
    return Object.keys((JSON.parse(text) as { capabilities?: object }).capabilities ?? {});
  } catch {
    throw new RequestError('EINVAL', 'its capabilities are not a JSON object');
  }
}

function regionSize(index: number): number {
  if (index === vfio.configRegion) return configSpace.size;
  return index < BAR_COUNT ? limits.barSize : 0;
}

function expectInRegion(region: number, offset: number, count: number): void {
  if (offset + count > regionSize(region))
    throw new RequestError('EINVAL', `${count} bytes at ${offset} are outside region ${region}`);
}

type RequestHandler = (body: Uint8Array, fds: number[]) => Uint8Array[];

/**
 * The handlers for one client's vfio-user requests. Each returns the parts of its reply, and
 * removes from `fds` the file descriptors that it keeps.
 */
export class RequestHandlers implements Record<UserCommand, RequestHandler> {
  hasHandshake = false;
  readonly #core: ModelCore;
  readonly #memory: ClientMemory;
  readonly #vectors = new Map<number, number>();

  constructor(core: ModelCore) {
    this.#core = core;
    this.#memory = new ClientMemory(core.context.space);
    core.onInterrupt = (vector) => this.#raise(vector);
  }

  version(body: Uint8Array): Uint8Array[] {
    const { major, minor } = decode(version, body);
    if (major !== 0) throw new RequestError('ENOTSUP', `protocol version ${major}.${minor}`);
    const proposed = proposedCapabilities(body.subarray(version.size));
    this.hasHandshake = true;
    const ours = {
      max_msg_fds: MAX_FDS,
      max_data_xfer_size: MAX_DATA,
      max_dma_maps: MAX_MAPPINGS,
      write_multiple: true,
    };
    // The reply may name only the capabilities that the client proposed.
    const shared = Object.entries(ours).filter(([name]) => proposed.includes(name));
    return [encodeVersion(Math.min(minor, MINOR_VERSION), Object.fromEntries(shared))];
  }

  dmaMap(body: Uint8Array, fds: number[]): Uint8Array[] {
    this.#memory.map(decode(dmaMap, body), fds[0]);
    return [];
  }

  dmaUnmap(body: Uint8Array): Uint8Array[] {
    const fields = decode(dmaUnmap, body);
    if (fields.flags === UNMAP_ALL) this.#memory.unmap();
    else if (fields.flags === 0) this.#memory.unmap(Number(fields.address), Number(fields.size));
    else throw new RequestError('ENOTSUP', 'dirty page tracking');
    return [dmaUnmap.encode(fields)];
  }

  deviceInfo(): Uint8Array[] {
    const flags = deviceFlag.pci | deviceFlag.reset;
    const { regionCount: regions, irqKindCount: irqs } = vfio;
    return [deviceInfo.encode({ argsz: deviceInfo.size, flags, regions, irqs })];
  }

  regionInfo(body: Uint8Array): Uint8Array[] {
    const { index } = decode(regionInfo, body);
    expectValid(index < vfio.regionCount, `there is no region ${index}`);
    const size = regionSize(index);
    const flags = size === 0 ? 0 : accessFlag.read | accessFlag.write;
    return [regionInfo.encode({ argsz: regionInfo.size, flags, index, size })];
  }

  irqInfo(body: Uint8Array): Uint8Array[] {
    const { index } = decode(irqInfo, body);
    expectValid(index < vfio.irqKindCount, `there is no interrupt kind ${index}`);
    const count = this.#vectorCount(index);
    return [irqInfo.encode({ argsz: irqInfo.size, flags: IRQ_INFO_EVENTFD, index, count })];
  }

  setIrqs(body: Uint8Array, fds: number[]): Uint8Array[] {
    const { flags, index, start, count } = decode(irqSet, body);
    expectValid(
      start + count <= this.#vectorCount(index),
      `there are no vectors ${start} to ${start + count - 1}`,
    );
    if (index !== vfio.msixIndex) return [];
    const vectors = Array.from({ length: count }, (_, offset) => start + offset);
    if (flags === (irqSetFlag.trigger | irqSetFlag.dataNone)) {
      if (count === 0) this.#releaseVectors();
      for (const vector of vectors) this.#raise(vector);
    } else if (flags === (irqSetFlag.trigger | irqSetFlag.dataEventfd)) {
      expectValid(
        fds.length === 0 || fds.length === count,
        `${fds.length} descriptors for ${count} vectors`,
      );
      // Accept only eventfds, because a write to any other kind of file could block or fail.
      expectValid(
        fds.every((fd) => readlinkSync(`/proc/self/fd/${fd}`) === 'anon_inode:[eventfd]'),
        'not an eventfd',
      );
      this.#releaseVectors(vectors);
      if (fds.length > 0) this.#core.device.setMsix(true);
      fds.splice(0).forEach((fd, offset) => this.#vectors.set(start + offset, fd));
    } else {
      throw new RequestError(
        'ENOTSUP',
        'the client keeps the MSI-X table, and masks vectors there',
      );
    }
    return [];
  }

  regionRead(body: Uint8Array): Uint8Array[] {
    const { device } = this.#core;
    const fields = decode(regionAccess, body);
    const { region, offset, count } = fields;
    expectInRegion(region, offset, count);
    const data = new Uint8Array(count);
    for (let done = 0; done < count; done += WORD) {
      const width = Math.min(WORD, count - done);
      const value =
        region === vfio.configRegion
          ? device.readConfig(offset + done, width)
          : device.read(region, offset + done, width);
      data.set(toLittleEndian(value, width), done);
    }
    return [regionAccess.encode(fields), data];
  }

  regionWrite(body: Uint8Array): Uint8Array[] {
    expectBytes(body, regionAccess.size);
    const length = body.length - regionAccess.size;
    this.#write(body, 0, length, length);
    return [body.subarray(0, regionAccess.size)];
  }

  /** Performs a batch of writes. QEMU sends batches once it has a backlog of posted writes. */
  regionWriteMulti(body: Uint8Array): Uint8Array[] {
    const { count } = decode(writeMulti, body);
    const stride = regionAccess.size + MULTI_WRITE_BYTES;
    const end = writeMulti.size + count * stride;
    expectBytes(body, end);
    for (let at = writeMulti.size; at < end; at += stride)
      this.#write(body, at, 0, MULTI_WRITE_BYTES);
    return [body.subarray(0, writeMulti.size)];
  }

  reset(): Uint8Array[] {
    this.#core.device.resetFromHost();
    return [];
  }

  /** Power-cycles the device before unmapping its memory, so the next client finds it fresh. */
  close(): void {
    this.#core.onInterrupt = undefined;
    this.#core.device.powerCycle();
    this.#memory.unmap();
    this.#releaseVectors();
  }

  /** Performs the region write at offset `at`, whose data must be `least` to `most` bytes long. */
  #write(body: Uint8Array, at: number, least: number, most: number): void {
    const { device } = this.#core;
    const { fields } = regionAccess;
    const offset = readUintLE(body, at + fields.offset.offset, fields.offset.width);
    const region = readUintLE(body, at + fields.region.offset, fields.region.width);
    const count = readUintLE(body, at + fields.count.offset, fields.count.width);
    if (count < least || count > most)
      throw new RequestError('EINVAL', `a write of ${count} bytes brings ${most}`);
    expectInRegion(region, offset, count);
    for (let done = 0; done < count; done += WORD) {
      const width = Math.min(WORD, count - done);
      const value = readUintLE(body, at + regionAccess.size + done, width);
      if (region === vfio.configRegion) device.writeConfig(offset + done, width, value);
      else device.write(region, offset + done, width, value);
    }
  }

  #vectorCount(index: number): number {
    return index === vfio.msixIndex ? this.#core.context.spec.vectors : 0;
  }

  #raise(vector: number): void {
    const fd = this.#vectors.get(vector);
    if (fd !== undefined) signalEventFd(fd);
  }

  #releaseVectors(vectors = [...this.#vectors.keys()]): void {
    for (const vector of vectors) {
      const fd = this.#vectors.get(vector);
      if (fd !== undefined) close(fd);
      this.#vectors.delete(vector);
    }
  }
}
