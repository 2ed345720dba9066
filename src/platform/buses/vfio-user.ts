import type { Observable } from 'rxjs';
import { allOnes, fromLittleEndian, toLittleEndian } from '../../util/bytes.js';
import { GvnicError } from '../../util/errors.js';
import { EventFd } from '../os/event-fd.js';
import { errnoOf, OsError } from '../os/libc.js';
import { accessFlag, irqInfo, irqSet, irqSetFlag, regionInfo, vfio } from '../layouts/vfio.js';
import { dmaMap, dmaUnmap, encodeVersion, version, regionAccess } from '../layouts/vfio-user.js';
import type { AccessWidth, DmaBlock, PciFunction } from '../../hw/bus.js';
import { MappedDma } from './mapped-dma.js';
import { HUNG_UP, VfioUserLink } from './vfio-user-link.js';

const BAR_COUNT = 6;

/** A device that another process, such as `gvnic serve`, emulates over a vfio-user socket. */
export class VfioUserBus implements PciFunction {
  readonly name: string;
  readonly kind = 'vfio-user';
  readonly #link: VfioUserLink;
  readonly #barSizes: number[];
  readonly #dma = new MappedDma({
    map: (address, { bytes }, fd) => {
      const flags = accessFlag.read | accessFlag.write;
      const range = { argsz: dmaMap.size, flags, address, size: bytes.length };
      this.#link.call('dmaMap', dmaMap.encode(range), [fd]);
    },
    unmap: (address, size) => {
      const range = { argsz: dmaUnmap.size, address: BigInt(address), size: BigInt(size) };
      this.#link.call('dmaUnmap', dmaUnmap.encode(range));
    },
  });
  #vectors: EventFd[] = [];

  constructor(path: string) {
    this.name = `vfio-user:${path}`;
    this.#link = connect(path);
    try {
      const agreed = this.#link.call('version', encodeVersion(1, { max_msg_fds: 1 }));
      if (agreed && (agreed.length < version.size || version.decode(agreed).major !== 0))
        this.#link.close('it speaks another version of vfio-user');
      this.#barSizes = Array.from({ length: BAR_COUNT }, (_, index) => {
        const request = regionInfo.encode({ argsz: regionInfo.size, index });
        const reply = this.#link.call('regionInfo', request);
        return reply && reply.length >= regionInfo.size ? regionInfo.decode(reply).size : 0;
      });
      const { closeReason } = this.#link;
      if (closeReason === HUNG_UP)
        throw new GvnicError(
          'busy',
          `The server at ${path} hung up. It takes one client at a time.`,
        );
      if (closeReason)
        throw new GvnicError('no-device', `Cannot use the server at ${path}: ${closeReason}.`);
    } catch (error) {
      this.#link.close();
      throw error;
    }
  }

  readConfig(offset: number, width: AccessWidth): number {
    return this.#read(vfio.configRegion, offset, width);
  }

  writeConfig(offset: number, width: AccessWidth, value: number): void {
    this.write(vfio.configRegion, offset, width, value);
  }

  barSize(bar: number): number {
    return this.#barSizes[bar] ?? 0;
  }

  read32(bar: number, offset: number): number {
    return this.#read(bar, offset, 4);
  }

  write(region: number, offset: number, count: AccessWidth, value: number): void {
    const body = Uint8Array.of(
      ...regionAccess.encode({ region, offset, count }),
      ...toLittleEndian(value, count),
    );
    this.#link.sendNoReply('regionWrite', body);
  }

  allocate(hugepages: number): DmaBlock {
    return this.#dma.allocate(hugepages);
  }

  enableInterrupts(wanted: number): Observable<void>[] {
    const index = vfio.msixIndex;
    const reply = this.#link.call('irqInfo', irqInfo.encode({ argsz: irqInfo.size, index }));
    const count =
      reply && reply.length >= irqInfo.size ? Math.min(wanted, irqInfo.decode(reply).count) : 0;
    // Send one vector per message, since a server may accept only one descriptor in each.
    for (let start = 0; start < count; start++) {
      const vector = new EventFd();
      const flags = irqSetFlag.trigger | irqSetFlag.dataEventfd;
      this.#vectors.push(vector);
      const request = irqSet.encode({ argsz: irqSet.size, flags, index, start, count: 1 });
      this.#link.call('setIrqs', request, [vector.fd]);
    }
    return this.#vectors.map(({ signals$ }) => signals$);
  }

  disableInterrupts(): void {
    if (this.#vectors.length === 0) return;
    const flags = irqSetFlag.trigger | irqSetFlag.dataNone;
    const request = irqSet.encode({ argsz: irqSet.size, flags, index: vfio.msixIndex });
    this.#link.sendNoReply('setIrqs', request);
    for (const vector of this.#vectors.splice(0)) vector.close();
  }

  /** Frees all DMA memory. This is safe: a late write by the server hits only its own mapping. */
  close(): void {
    this.disableInterrupts();
    this.#link.close();
    this.#dma.close();
  }

  #read(region: number, offset: number, count: AccessWidth): number {
    const reply = this.#link.call('regionRead', regionAccess.encode({ region, offset, count }));
    return reply?.length === regionAccess.size + count
      ? fromLittleEndian(reply.subarray(regionAccess.size))
      : allOnes(count);
  }
}

function connect(path: string): VfioUserLink {
  try {
    return new VfioUserLink(path);
  } catch (error) {
    if (!(error instanceof OsError)) throw error;
    const message =
      errnoOf(error) === 'EACCES'
        ? `Only the user who started the server at ${path} can open it.`
        : `No server is listening at ${path}. Start one with: gvnic serve --socket ${path}`;
    throw new GvnicError('no-device', message, { cause: error });
  }
}
