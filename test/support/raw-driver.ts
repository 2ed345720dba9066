// A driver with no judgement, which does exactly as a test says: for what our own never would.
import { createModel } from 'gvnic/model';
import { VirtualClock } from 'gvnic/testing';
import {
  adminCommand,
  commands,
  opcode,
  pageListEntry,
  queueResources,
  status,
} from '../../src/protocol/admin.js';
import {
  dqoRxBuffer,
  dqoRxCompletion,
  dqoTxCompletion,
  dqoTxData,
} from '../../src/protocol/dqo.js';
import { queueFormat } from '../../src/protocol/formats.js';
import { gqiRxDescriptor, gqiRxSlot } from '../../src/protocol/gqi.js';
import { nameOf } from '../../src/protocol/struct.js';
import { range } from './frames.js';
import { record } from './rig.js';

export const RING = 64;
const PAGES = 32;
const swap = (value) => Buffer.from(Uint32Array.of(value).buffer).readUint32BE();

export class RawDriver {
  clock = new VirtualClock();
  interrupts = [];
  #used = 0;
  #submitted = 0;

  constructor(format, options = {}) {
    this.format = format;
    this.dqo = format.startsWith('dqo');
    this.model = createModel({ format, wire: 'none', queues: 4, ...options, clock: this.clock });
    this.wire = record(this.model.sent$).values;
    this.bus = this.model.connect();
    this.bus
      .enableInterrupts(9)
      .forEach((vector, index) => vector.subscribe(() => this.interrupts.push(index)));
    this.bus.writeConfig(4, 2, 6);
    this.block = this.bus.allocate(1);
    this.adminPage = this.allocate(4096);
    this.setRegister(0x10, this.adminPage.address / 4096);
  }

  get violations() {
    return this.model.violations.map(({ name }) => name);
  }

  register(offset) {
    return swap(this.bus.read32(0, offset));
  }

  setRegister(offset, value) {
    this.bus.write(0, offset, 4, swap(value));
  }

  ring(index, value) {
    this.bus.write(2, 4 * index, 4, this.dqo ? value : swap(value));
  }

  allocate(contents) {
    const length = contents.length ?? contents;
    const region = {
      address: this.block.addresses[0] + this.#used,
      bytes: this.block.bytes.subarray(this.#used, this.#used + length),
    };
    if (contents.length) region.bytes.set(contents);
    this.#used += Math.ceil(length / 4096) * 4096;
    return region;
  }

  /** Runs one command, and returns the name of its status. */
  admin(name, fields = {}) {
    const at = (this.#submitted++ % 64) * 64;
    this.adminPage.bytes.set(commands[name]?.encode(fields) ?? new Uint8Array(64), at);
    this.adminPage.bytes.set(
      adminCommand.encode({ opcode: opcode[name] ?? name }).subarray(0, 8),
      at,
    );
    this.setRegister(0x14, this.#submitted);
    return nameOf(status, adminCommand.decode(this.adminPage.bytes, at).status);
  }

  configure(fields = {}) {
    this.counters = this.allocate(4096);
    this.irqIndices = this.allocate(4096);
    return this.admin('configureResources', {
      counterArrayAddress: this.counters.address,
      irqIndexArrayAddress: this.irqIndices.address,
      counterCount: 8,
      blockCount: 8,
      irqIndexStride: 64,
      queueFormat: queueFormat[this.format],
      ...fields,
    });
  }

  /** Creates a queue with 128 KiB of buffers. `at(offset)` is what a descriptor calls a place in them. */
  createQueue(direction, fields = {}) {
    const queueId = fields.queueId ?? 0;
    const blockId = queueId + (direction === 'rx' ? 4 : 0);
    const [buffers, submissions, completions, resources] = [PAGES * 4096, 4096, 4096, 64].map(
      (size) => this.allocate(size),
    );
    if (this.format.endsWith('qpl')) {
      const list = this.allocate(
        pageListEntry.encodeArray(
          range(PAGES).map((page) => ({ address: buffers.address + page * 4096 })),
        ),
      );
      this.admin('registerPageList', {
        pageListId: blockId,
        pageCount: PAGES,
        listAddress: list.address,
      });
    }
    const outcome = this.admin(direction === 'rx' ? 'createRxQueue' : 'createTxQueue', {
      queueId,
      blockId,
      pageListId: blockId,
      resourcesAddress: resources.address,
      ringAddress: submissions.address,
      bufferRingAddress: submissions.address,
      completionRingAddress: completions.address,
      ringSize: RING,
      bufferRingSize: RING,
      completionRingSize: RING,
      packetBufferSize: 2048,
      ...fields,
    });
    const irq = Buffer.from(this.irqIndices.bytes).readUint32BE(64 * blockId);
    const at = (offset) => offset + (this.format === 'gqi-qpl' ? 0 : buffers.address);
    return {
      outcome,
      buffers,
      submissions,
      completions,
      irq,
      at,
      tail: 0,
      ...queueResources.decode(resources.bytes),
    };
  }

  /** Writes descriptors, each a layout and its values, rings the doorbell, and lets the device work. */
  async post(queue, ...descriptors) {
    for (const [layout, values] of descriptors) {
      queue.submissions.bytes.set(layout.encode(values), (queue.tail++ % RING) * layout.size);
    }
    this.ring(queue.doorbellIndex, this.dqo ? queue.tail % RING : queue.tail);
    await this.clock.advance();
  }

  /** An RX queue, polled, with 63 buffers posted. */
  async openRx(fields = {}) {
    const queue = this.createQueue('rx', fields);
    queue.headers = this.allocate(RING * 128);
    if (this.dqo) this.ring(queue.irq, 0x40000018);
    const buffer = (id) => ({
      bufferId: id,
      address: queue.at(id * 2048),
      headerAddress: queue.headers.address + id * 128,
    });
    await this.post(
      queue,
      ...range(RING - 1).map((id) => [this.dqo ? dqoRxBuffer : gqiRxSlot, buffer(id)]),
    );
    return queue;
  }

  async inject(...frames) {
    for (const frame of frames) this.model.inject(frame);
    await this.clock.advance();
  }

  /** The first lap's completions that the driver may read. */
  received(queue) {
    const entries = (this.dqo ? dqoRxCompletion : gqiRxDescriptor).decodeArray(
      queue.completions.bytes,
      RING,
    );
    return entries.filter((entry) => entry.generation ?? entry.sequence);
  }

  completed(queue) {
    return dqoTxCompletion
      .decodeArray(queue.completions.bytes, RING)
      .filter((entry) => entry.generation);
  }
}

export function configured(format, options) {
  const driver = new RawDriver(format, options);
  driver.configure();
  return driver;
}

export const dqoData = (address, length, more = {}) => [
  dqoTxData,
  { type: 0x0c, address, length, endOfPacket: 1, ...more },
];
