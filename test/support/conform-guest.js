// A guest for `gvnic conform`: our own driver and host, with a UDP echo server and at most one bug
// or unusual setting. Usage: node conform-guest.js SOCKET [BUG]
import { openNic } from 'gvnic';
import { openHost } from 'gvnic/host';
import { mergeMap } from 'rxjs';
import { connectByName } from '../../dist/platform/buses/index.js';

const [socket, bug] = process.argv.slice(2);
const [REGISTERS, DOORBELLS] = [0, 2];
const STATUS = 0;
/** The device's registers are big-endian, and the bus reads them as little-endian. */
const STATUS_BITS = { resetRequest: 0x02 << 24, known: 0x1f << 24 };

/** Each of these returns what the echo server sends for a datagram. */
let count = 0;
const echoBugs = {
  'damages-long': (data) => [data.map((byte, at) => (at === 1200 ? ~byte : byte))],
  'loses-one': (data) => (++count === 300 ? [] : [data]),
  'repeats-one': (data) => (++count === 100 ? [data, data] : [data]),
  'loses-one-size': (data) => (data.length === 4096 - 42 ? [] : [data]),
};

/** Each of these replaces methods of the bus. */
const busBugs = {
  'no-tx-doorbell': (bus) => ({
    write(bar, offset, width, value) {
      if (bar !== DOORBELLS || offset >> 10 !== 1) bus.write(bar, offset, width, value);
    },
  }),
  'stray-write': (bus) => ({
    allocate: (pages) => (bus.write(REGISTERS, 0x800, 4, 1), bus.allocate(pages)),
  }),
  'ignores-reset-request': (bus) => ({
    read32: (bar, offset) =>
      bus.read32(bar, offset) & (offset === STATUS ? ~STATUS_BITS.resetRequest : -1),
  }),
  'reads-unused-bits': (bus) => ({
    read32(bar, offset) {
      const value = bus.read32(bar, offset);
      if (offset === STATUS && value & ~STATUS_BITS.known) process.exit(3);
      return value;
    },
  }),
};

const bus = await connectByName(`vfio-user:${socket}`);
const overrides = busBugs[bug]?.(bus) ?? {};
const connect = () =>
  new Proxy(bus, {
    get: (_, key) =>
      overrides[key] ?? (typeof bus[key] === 'function' ? bus[key].bind(bus) : bus[key]),
  });
const settings = { 'only-gqi-qpl': { format: 'gqi-qpl' }, 'small-mtu': { mtu: 3000 } };
const nic = await openNic({ connect }, settings[bug] ?? {});
const addresses = { 'wrong-address': { address: '10.0.0.9/24' }, dhcp: {} };
const host = await openHost(nic, addresses[bug] ?? { address: '10.0.0.2/24' });
console.log(`The guest is up in ${process.env.GVNIC_CASE}.`);

const echo = host.udp(7);
const answersTo = echoBugs[bug] ?? ((data) => [data]);
const answers$ = echo.datagrams$.pipe(
  mergeMap((datagram) => answersTo(datagram.data).map((data) => ({ ...datagram, data }))),
);
await echo.sendAll(answers$, { undeliverable: 'drop' });
