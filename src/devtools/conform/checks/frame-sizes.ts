// Tries packet sizes from the smallest probe up to the device's MTU, and finds the guest's own MTU.
import { ETHERNET_HEADER } from '../../../packet/ethernet.js';
import { BASE_MTU, MAX_MTU } from '../addresses.js';
import { MIN_SIZE, type Protocol } from '../probes.js';
import { CheckFailure } from '../result.js';
import type { Traffic } from '../traffic.js';
import type { Check } from './check.js';

const range = (first: number, last: number, step = 1): number[] =>
  Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, index) => first + index * step);

/** The sizes whose frames just fit and just exceed `bytes`, with and without GQI's 2 bytes of pad. */
const around = (bytes: number): number[] =>
  range(bytes - ETHERNET_HEADER - 3, bytes - ETHERNET_HEADER + 1);

/** Drivers copy short frames or split off their headers, so each short size is tried. */
const REQUIRED = [
  ...range(MIN_SIZE, 300),
  ...range(301, BASE_MTU - 1, 37),
  ...[512, 1024].flatMap(around),
  BASE_MTU,
];
/** An RX buffer has 2048 or 4096 bytes, so these sizes are where a frame needs one buffer more. */
const OPTIONAL = [1500, ...[2048, 4096, 6144, 8192].flatMap(around), MAX_MTU];

export const checkFrameSizes: Check = async ({ traffic, measured }) => {
  const limits: number[] = [];
  const { protocols } = traffic;
  for (const protocol of protocols) {
    await traffic.exchange(REQUIRED.map((size) => ({ protocol, size })));
    limits.push(await findMtu(traffic, protocol));
  }
  measured.mtu = Math.max(...limits);
  const least = Math.min(...limits);
  const limited = protocols[limits.indexOf(least)];
  const exception = least < measured.mtu ? `, but by ${limited} only up to ${least}` : '';
  return `Packets of ${MIN_SIZE} to ${measured.mtu} bytes came back whole${exception}.`;
};

/** A guest may have any MTU from the base one up, but every size below its MTU must work. */
async function findMtu(traffic: Traffic, protocol: Protocol): Promise<number> {
  let works = BASE_MTU;
  let fails: number | undefined;
  for (const size of OPTIONAL) {
    if (!(await traffic.isAnswered({ protocol, size }))) fails ??= size;
    else if (fails === undefined) works = size;
    else
      throw new CheckFailure(
        `The guest answered a ${protocol} probe of ${size} bytes, but not one of ${fails}.`,
      );
  }
  while (fails !== undefined && fails - works > 1) {
    const size = (works + fails) >> 1;
    if (await traffic.isAnswered({ protocol, size })) works = size;
    else fails = size;
  }
  return works;
}
