// Puts bugs between our own driver and the model, by changing what the driver wrote as it rings.
import { createModel } from 'gvnic/model';

const swap32 = (value) => Buffer.from(Uint32Array.of(value).buffer).readUint32BE();
const REGISTER = { pfn: 0x10, doorbell: 0x14, baseLow: 0x24, status: 0x04 };
export const OPCODE = { describe: 1, configure: 2, pageList: 3, createTx: 5, createRx: 6 };

/**
 * `bug` may have:
 * - `command(slot, opcode, memory)`, which may edit each admin command before the device reads it;
 * - `tx`, `rx`, `irq` and `admin`, each `(value, memory, offset)`, which return the doorbell value to write,
 *   as it is on the bus, or nothing to lose the write;
 * - `register(offset, value)`, likewise for other registers, and `read(offset, value)`.
 */
export function faultyDevice(options, bug) {
  const model = createModel(options);
  const blocks = [];
  const memory = {
    /** The last command of each opcode, as the driver wrote it. */
    commands: new Map(),
    at(address, length) {
      for (const { bytes, addresses } of blocks) {
        const page = addresses.findIndex((start) => address >= start && address < start + 2 ** 21);
        if (page < 0) continue;
        const offset = bytes.byteOffset + page * 2 ** 21 + address - addresses[page];
        return Buffer.from(bytes.buffer, offset, length);
      }
      throw new Error(`The driver has no memory at ${address}.`);
    },
    /** The memory that a field of the last such command points to. */
    of: (opcode, offset, length) =>
      memory.at(Number(memory.commands.get(opcode).readBigUint64BE(offset)), length),
  };

  function connect() {
    const bus = model.connect();
    let [queue, seen] = [0, 0];
    const editCommands = (count) => {
      for (; seen < count; seen++) {
        const slot = memory.at(queue + 64 * (seen % 64), 64);
        memory.commands.set(slot.readUint32BE(), Buffer.from(slot));
        bug.command?.(slot, slot.readUint32BE(), memory);
      }
    };
    const onWrite = (bar, offset, value) => {
      if (bar === 2) return ['irq', 'tx', 'rx'][offset >> 10];
      if (offset === REGISTER.pfn) [queue, seen] = [swap32(value) * 4096, 0];
      if (offset === REGISTER.baseLow) [queue, seen] = [high * 2 ** 32 + swap32(value), 0];
      if (offset === 0x20) high = swap32(value);
      if (offset !== REGISTER.doorbell) return 'register';
      editCommands(swap32(value));
      return 'admin';
    };
    let high = 0;
    const overrides = {
      allocate: (pages) => (blocks.push(bus.allocate(pages)), blocks.at(-1)),
      read32: (bar, offset) => (bug.read ?? ((_, value) => value))(offset, bus.read32(bar, offset)),
      write(bar, offset, width, value) {
        const kind = onWrite(bar, offset, value);
        let written = value;
        if (bug[kind])
          written =
            kind === 'register' ? bug.register(offset, value) : bug[kind](value, memory, offset);
        if (written !== undefined) bus.write(bar, offset, bug.width?.(offset) ?? width, written);
      },
    };
    return new Proxy(bus, {
      get: (_, key) =>
        overrides[key] ?? (typeof bus[key] === 'function' ? bus[key].bind(bus) : bus[key]),
    });
  }
  return { model, memory, device: { connect } };
}

export { REGISTER, swap32 };
